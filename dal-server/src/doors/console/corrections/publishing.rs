//! Publishing an item and withdrawing it, each after a look at the files that it concerns.

use dal_core::Digest;
use dal_core::ingest::{Exposure, ItemId, Right};
use dal_core::operations::{PublishItem, WithdrawItem};
use maud::{Markup, html};
use serde::Deserialize;

use super::super::ROWS;
use super::super::widgets::{self, more};
use super::{Frame, Route, Subject, route};
use crate::Role;
use crate::access::Access::{Own, Publishing};
use crate::http::{Acting, Form, Id, Query};
use crate::markup::{counted, plain, size, table, time};
use crate::wire::Answer;

pub(super) fn routes() -> Vec<Route> {
    let write = Own(Role::Write);
    vec![
        route(
            "GET /console/items/{id}/publish",
            Publishing,
            ask,
            "What publishing an item would give out",
        ),
        route("POST /console/items/{id}/publish", Publishing, publish, "Publish an item"),
        route(
            "GET /console/items/{id}/withdraw",
            write,
            ask_withdrawal,
            "What withdrawing an item would take down",
        ),
        route("POST /console/items/{id}/withdraw", write, withdraw, "Withdraw an item"),
    ]
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Choice {
    public: String,
    public_from: String,
    institution: String,
    institution_from: String,
    /// How many files of each list earlier pages have shown.
    after: usize,
}

impl Choice {
    /// Each audience's word, its label, whether it is chosen, and its date.
    fn audiences(&self) -> [(&str, &str, bool, &str); 2] {
        [
            ("public", "Everyone", !self.public.is_empty(), &self.public_from),
            (
                "institution",
                "The institution",
                !self.institution.is_empty(),
                &self.institution_from,
            ),
        ]
    }

    /// Such as `public=2031-05-01,institution`.
    fn stated(&self) -> String {
        let chosen = self.audiences().into_iter().filter(|(_, _, is_chosen, _)| *is_chosen);
        let rights =
            chosen.map(
                |(word, .., from)| {
                    if from.is_empty() { word.into() } else { format!("{word}={from}") }
                },
            );
        rights.collect::<Vec<_>>().join(",")
    }

    fn pairs(&self) -> [(&str, &str); 4] {
        [
            ("public", &self.public),
            ("public_from", &self.public_from),
            ("institution", &self.institution),
            ("institution_from", &self.institution_from),
        ]
    }

    fn form(&self) -> Markup {
        html! { div.stack { form {
            @for (word, label, is_chosen, from) in self.audiences() { div.fields {
                label.check { input type="checkbox" name=(word) checked[is_chosen]; (label) }
                label { (label) " not before" input type="date" name={ (word) "_from" } value=(from); }
            } }
            p.muted { "With no date it is published at once. This takes the place of the item's present rights." }
            div.actions { button.primary { "Show what would go out" } }
        } } }
    }
}

/// A page of each audience's files. `kept` is the rest of the next page's query.
pub(super) fn listed(
    frame: &Frame,
    exposures: &[Exposure],
    skipped: usize,
    kept: &[(&str, &str)],
) -> Markup {
    let shown = skipped.saturating_add(ROWS);
    html! {
        @for Exposure { audience, start, files, .. } in exposures {
            @let name = widgets::audience(*audience);
            h2 { (name) ": " (counted(files.len() as u64, "file")) ", " @match start { Some(start) => { "from " (time(*start)) }, None => "now" } }
            @if files.len() > skipped { (table(name, &["File", ">Size", ">Package"], html! { @for file in files.iter().skip(skipped).take(ROWS) { tr {
                td.prose { a href=(frame.to("objects", file.id)) { (plain(file.path.as_str())) } }
                td.number { (size(file.size)) } td.number { (file.package) }
            } } })) }
        }
        (more(exposures.iter().any(|own| own.files.len() > shown).then_some(shown), kept))
    }
}

async fn ask(
    acting: Acting,
    frame: Frame,
    Id(id): Id<ItemId>,
    Query(choice): Query<Choice>,
) -> Answer {
    let (subject, stated) = (Subject::new(acting, frame, id).await?, choice.stated());
    if stated.is_empty() {
        let content = html! {
            @for own in subject.acting.ingest()?.exposure(id).await.unwrap_or_default() {
                p { (widgets::audience(own.audience)) @match own.start { Some(start) => { " gets it from " (time(start)) }, None => " has it now" } "." }
            }
            (choice.form())
        };
        return Ok(subject.page("Publish", content));
    }
    let (ingest, asked) = (subject.acting.ingest()?, Right::parse_list(&stated)?);
    let (before, after) = (ingest.exposure(id).await?, ingest.exposure_if(id, &asked).await?);
    let gets = |audience| after.iter().find(|own| own.audience == audience);
    let fields = html! { input type="hidden" name="audiences" value=(stated); };
    let content = html! {
        p { "Nothing has changed yet. These files would go out. What others have copied cannot be taken back." }
        @for right in asked.iter().filter(|right| gets(right.audience).is_none()) {
            p.notice.warning { (widgets::audience(right.audience)) " gets nothing, since the item's premis.xml forbids it." }
        }
        @for own in before.iter().filter(|own| gets(own.audience).is_none_or(|then| then.start > own.start)) {
            p.notice.warning { (widgets::audience(own.audience)) " loses the access that is granted today." }
        }
        @for own in before.iter().filter(|own| gets(own.audience).is_some_and(|then| then.start < own.start)) {
            p.notice.warning { (widgets::audience(own.audience)) " would get it before the present embargo ends, which is at " (time(own.start.unwrap_or_default())) "." }
        }
        @for number in ingest.held_back(id).await? { p.notice.warning { "Package " (number) " was held back from publication until now, and would be published too." } }
        (listed(&subject.frame, &after, choice.after, &choice.pairs()))
        @if !subject.item.meta.is_empty() { h2 { "Its description goes with them" } (widgets::description(&subject.item)) }
        (subject.form("publish", fields, html! { button.primary { "Publish these files" } }))
    };
    Ok(subject.page("Publish", content))
}

#[derive(Deserialize)]
struct Consent {
    seen: Digest,
    audiences: String,
}

async fn publish(
    acting: Acting,
    frame: Frame,
    Id(id): Id<ItemId>,
    Form(consent): Form<Consent>,
) -> Answer {
    let subject = Subject::new(acting, frame, id).await?;
    subject.require_as_seen(consent.seen)?;
    subject.correct(PublishItem::new(id, vec![consent.audiences])).await
}

async fn ask_withdrawal(
    acting: Acting,
    frame: Frame,
    Id(id): Id<ItemId>,
    Query(choice): Query<Choice>,
) -> Answer {
    let subject = Subject::new(acting, frame, id).await?;
    // An item with a fault must still be possible to withdraw.
    let exposures = subject.acting.ingest()?.exposure(id).await;
    let content = html! {
        p { "Its files are removed from the DIP area, where published files are kept, and will not be published when an embargo ends. They stay in the archive, and can be published again." }
        (subject.form("withdraw", html! {}, html! { button.primary { "Withdraw it" } }))
        @match exposures {
            Ok(exposures) => (listed(&subject.frame, &exposures, choice.after, &[])),
            Err(error) => p.notice.warning { "Its files cannot be listed: " (plain(error)) },
        }
    };
    Ok(subject.page("Withdraw", content))
}

async fn withdraw(acting: Acting, frame: Frame, Id(id): Id<ItemId>) -> Answer {
    Subject::new(acting, frame, id).await?.correct(WithdrawItem::new(id)).await
}
