//! Correcting an item. Each correction has a page that asks, and says what it will touch.

mod describing;
mod publishing;
mod purging;

use axum::response::Response;
use dal_core::ingest::{CorrectedItem, Item, ItemId, Right};
use dal_core::operations::{MoveItem, Operation, RenameItem};
use dal_core::{Concern, Contractor, Digest, Error, ErrorKind, Result};
use maud::{Markup, html};
use serde::Deserialize;

use super::{Frame, Route, route};
use crate::Role::{Admin, Write};
use crate::access::Access::{self, Own, Publishing, Whole};
use crate::http::{Acting, Form, Id, to_its_end};
use crate::markup::{plain, sentence};
use crate::wire::Answer;

/// Each with its button, the end of its path, and who may make it.
const CORRECTIONS: [(&str, &str, Access); 6] = [
    ("Describe", "describe", Own(Write)),
    ("Rename", "rename", Own(Write)),
    ("Publish", "publish", Publishing),
    ("Withdraw", "withdraw", Own(Write)),
    ("Move", "move", Whole(Admin)),
    ("Purge", "purge", Whole(Admin)),
];

pub(super) fn routes() -> Vec<Route> {
    let own = [
        route(
            "GET /console/items/{id}/rename",
            Own(Write),
            ask_name,
            "The form that renames an item",
        ),
        route("POST /console/items/{id}/rename", Own(Write), rename, "Rename an item"),
        route(
            "GET /console/items/{id}/move",
            Whole(Admin),
            ask_contractor,
            "The form that moves an item",
        ),
        route(
            "POST /console/items/{id}/move",
            Whole(Admin),
            hand_over,
            "Give an item to another contractor",
        ),
    ];
    [describing::routes(), publishing::routes(), purging::routes(), own.into()]
        .into_iter()
        .flatten()
        .collect()
}

pub(super) fn offered(frame: &Frame, item: &Item, rights: &[Right]) -> Markup {
    let has_use = |path: &str| path != "withdraw" || rights.iter().any(|right| !right.withheld);
    html! { div.actions { @for (label, path, access) in CORRECTIONS { @if frame.may(access) && has_use(path) {
        a.button href=(frame.to("items", format_args!("{}/{path}", item.id))) { (label) }
    } } } }
}

/// An item that is about to be corrected.
struct Subject {
    acting: Acting,
    frame: Frame,
    item: Item,
    /// Changes whenever its files, its rights or its description do.
    state: Digest,
}

impl Subject {
    async fn new(acting: Acting, frame: Frame, id: ItemId) -> Result<Self> {
        acting.repository.require(Concern::Item(id)).await?;
        let ingest = acting.ingest()?;
        let (item, rights) = (ingest.item(id).await?, ingest.item_rights(id).await?);
        let state = Digest::of(serde_json::json!([item, rights]).to_string());
        Ok(Self { acting, frame, item, state })
    }

    /// So that nobody confirms what they have not seen.
    fn require_as_seen(&self, seen: Digest) -> Result<()> {
        let message = "the item has changed since that page was shown, so nothing was done: go back, and load it again";
        (seen == self.state).then_some(()).ok_or_else(|| Error::new(ErrorKind::Conflict, message))
    }

    fn address(&self) -> String {
        self.frame.to("items", self.item.id)
    }

    fn page(&self, verb: &str, content: Markup) -> Response {
        let title = format!("{verb} {}", self.item.name);
        let content = html! { p.crumb { a href=(self.address()) { "Back to the item" } } h1 { (plain(&title)) } (content) };
        self.frame.page(title, content)
    }

    fn form(&self, path: &str, fields: Markup, button: Markup) -> Markup {
        let fields = html! {
            input type="hidden" name="seen" value=(self.state);
            (fields)
            div.actions { (button) a.button href=(self.address()) { "Cancel" } }
        };
        html! { div.stack { (self.frame.form(format_args!("/console/items/{}/{path}", self.item.id), fields)) } }
    }

    /// Leads back to the item, unless there is something to know first.
    async fn correct(self, correction: impl Operation<Outcome = CorrectedItem>) -> Answer {
        let repository = self.acting.repository.clone();
        let CorrectedItem { item, warnings, .. } =
            to_its_end(async move { repository.run(correction).await }).await?;
        if warnings.is_empty() {
            return Ok(self.frame.redirect(format_args!("/console/items/{}", item.id)));
        }
        let content =
            html! { @for warning in &warnings { p.notice.warning { (sentence(warning)) } } };
        Ok(Self { item, ..self }.page("Corrected:", content))
    }
}

async fn ask_name(acting: Acting, frame: Frame, Id(id): Id<ItemId>) -> Answer {
    let subject = Subject::new(acting, frame, id).await?;
    let fields = html! {
        label { "New name" input name="name" value=(subject.item.name) required maxlength="255"; }
        p.muted { "Its id and its packages stay. A later deposit under the old name makes a new item." }
    };
    Ok(subject
        .page("Rename", subject.form("rename", fields, html! { button.primary { "Rename" } })))
}

#[derive(Deserialize)]
struct Renaming {
    name: String,
}

async fn rename(
    acting: Acting,
    frame: Frame,
    Id(id): Id<ItemId>,
    Form(form): Form<Renaming>,
) -> Answer {
    Subject::new(acting, frame, id).await?.correct(RenameItem::new(id, form.name)).await
}

async fn ask_contractor(acting: Acting, frame: Frame, Id(id): Id<ItemId>) -> Answer {
    let subject = Subject::new(acting, frame, id).await?;
    let ingest = subject.acting.ingest()?;
    let fields = html! {
        label { "New contractor" input name="contractor" list="contractors" required maxlength="100"; }
        datalist #contractors { @for contractor in ingest.contractors().await? { option value=(contractor) {} } }
        p { "The contractor " strong { (subject.item.contractor) } " loses all access to this item, and the new contractor gets access to all of it." }
    };
    let exposures = ingest.exposure(id).await?;
    let content = html! {
        @if !exposures.is_empty() {
            p.notice.warning { "It stays published, under the new contractor. Files that are published for the institution will then be for the new contractor's institution." }
            (publishing::listed(&subject.frame, &exposures, 0, &[]))
        }
        (subject.form("move", fields, html! { button.primary { "Move" } }))
    };
    Ok(subject.page("Move", content))
}

#[derive(Deserialize)]
struct Moving {
    seen: Digest,
    contractor: Contractor,
}

async fn hand_over(
    acting: Acting,
    frame: Frame,
    Id(id): Id<ItemId>,
    Form(form): Form<Moving>,
) -> Answer {
    let subject = Subject::new(acting, frame, id).await?;
    subject.require_as_seen(form.seen)?;
    subject.correct(MoveItem::new(id, form.contractor)).await
}
