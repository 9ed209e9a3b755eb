//! Changing an item's description.

use dal_core::ingest::ItemId;
use dal_core::operations::DescribeItem;
use dal_core::{Metadata, Result};
use maud::html;

use super::{Frame, Route, Subject, route};
use crate::access::Access::Own;
use crate::http::{Acting, Form, Id};
use crate::markup::plain;
use crate::wire::Answer;
use crate::{Role, invalid};

const NEW_FIELDS: usize = 3;

pub(super) fn routes() -> Vec<Route> {
    let write = Own(Role::Write);
    vec![
        route("GET /console/items/{id}/describe", write, ask, "The form of an item's description"),
        route("POST /console/items/{id}/describe", write, describe, "Change an item's description"),
    ]
}

/// Enough to show it on a phone, where a row has about 35 letters.
fn rows_for(value: &str) -> usize {
    value.lines().map(|line| 1 + line.chars().count() / 35).sum::<usize>().clamp(1, 8)
}

async fn ask(acting: Acting, frame: Frame, Id(id): Id<ItemId>) -> Answer {
    let subject = Subject::new(acting, frame, id).await?;
    let (item, is_untitled) = (&subject.item, subject.item.title().is_none());
    let fields = html! {
        p.muted { "If a field has several values, put each on its own line. To remove a field, empty it. If the item is published, so is its description." }
        @for (key, value) in &item.meta {
            label { (plain(key)) textarea name="kept" rows=(rows_for(value)) { (value) } }
        }
        @for number in 1..=NEW_FIELDS { div.fields {
            label { "New field " (number) input name="key" value=[(number == 1 && is_untitled).then_some("title")]; }
            label { "Value " (number) input name="value"; }
        } }
    };
    Ok(subject
        .page("Describe", subject.form("describe", fields, html! { button.primary { "Save" } })))
}

/// A browser changes line ends, which is no change of the value.
fn tidy(value: &str) -> String {
    value.trim().replace("\r\n", "\n").replace('\r', "\n")
}

type Fields = Vec<(String, String)>;

fn all<'a>(fields: &'a Fields, name: &'a str) -> impl Iterator<Item = String> {
    fields.iter().filter(move |(own, _)| own == name).map(|(_, value)| tidy(value))
}

fn changes(id: ItemId, meta: &Metadata, fields: &Fields) -> Result<DescribeItem> {
    let mut changes = DescribeItem::new(id);
    for ((key, earlier), value) in meta.iter().zip(all(fields, "kept")) {
        match value {
            value if value == tidy(earlier) => {}
            value if value.is_empty() => changes.unset.push(key.clone()),
            value => _ = changes.set.insert(key.clone(), value),
        }
    }
    for (key, value) in
        all(fields, "key").zip(all(fields, "value")).filter(|(_, value)| !value.is_empty())
    {
        let is_same = |own: &String| own.to_lowercase() == key.to_lowercase();
        if key.is_empty() || meta.keys().chain(changes.set.keys()).any(is_same) {
            return Err(invalid(format!(
                "the value {value:?} needs a field name that is not used yet: go back, and give it one"
            )));
        }
        changes.set.insert(key, value);
    }
    Ok(changes)
}

async fn describe(
    acting: Acting,
    frame: Frame,
    Id(id): Id<ItemId>,
    Form(fields): Form<Fields>,
) -> Answer {
    let subject = Subject::new(acting, frame, id).await?;
    subject.require_as_seen(all(&fields, "seen").next().unwrap_or_default().parse()?)?;
    let changes = changes(id, &subject.item.meta, &fields)?;
    if changes.set.is_empty() && changes.unset.is_empty() {
        return Ok(subject.frame.redirect(format_args!("/console/items/{id}")));
    }
    subject.correct(changes).await
}
