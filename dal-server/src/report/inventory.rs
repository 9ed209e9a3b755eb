//! The inventory: a line of CSV for each object.

use std::collections::{HashMap, hash_map::Entry};
use std::ops::Range;

use dal_core::backend::ByteStream;
use dal_core::ingest::{Ingest, LostFile};
use dal_core::{Assessment, Container, ErrorKind, ListOptions, Object, Result, Store};
use futures::TryStreamExt;
use jiff::Timestamp;

use crate::error;
use crate::routes::losses::lost_files;

const HEADINGS: [&str; 13] = [
    "id",
    "name",
    "size",
    "sha256",
    "stored",
    "who",
    "container",
    "state",
    "good_copies",
    "tiers",
    "oldest_check",
    "health",
    "loss",
];

/// The objects that were stored within `period`, by name.
pub(super) fn csv(store: Store, ingest: Option<Ingest>, period: Range<Timestamp>) -> ByteStream {
    Box::pin(async_stream::try_stream! {
        yield lines([HEADINGS.map(String::from)])?;
        let (mut files, mut losses) = (lost_files(&store, ingest.as_ref()), HashMap::new());
        while let Some(file) = files.try_next().await? {
            losses.insert(file.loss.object.id, describe(&file));
        }
        let mut options = ListOptions::prefix("");
        loop {
            let (page, mut containers, mut rows) = (store.list_page(options.clone()).await?, HashMap::new(), Vec::new());
            let assessed = page.objects.iter().zip(store.assess(&page.objects).await?);
            for (object, found) in assessed.filter(|(object, _)| period.contains(&object.stored)) {
                let container = match containers.entry(object.container) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(slot) => slot.insert(store.container(object.container).await?),
                };
                rows.push(row(object, container, &found, losses.remove(&object.id)));
            }
            yield lines(rows)?;
            options.after = page.next;
            if options.after.is_none() {
                break;
            }
        }
    })
}

fn describe(file: &LostFile) -> String {
    let item = file.item.as_ref().map(|place| format!("It is of item {}. ", place.name));
    let decision = match &file.loss.accepted {
        Some(word) => {
            format!("{} accepted the loss at {:.0}: {}", word.who, word.time, word.reason)
        }
        None => "Nobody has accepted the loss.".into(),
    };
    item.unwrap_or_default() + &decision
}

fn row(
    object: &Object,
    container: &Container,
    found: &Assessment,
    loss: Option<String>,
) -> [String; 13] {
    let good: Vec<_> =
        container.copies.iter().filter(|copy| found.intact_on.contains(&copy.tier)).collect();
    let mut tiers: Vec<_> = good.iter().map(|copy| copy.tier.as_str()).collect();
    tiers.sort_unstable();
    [
        object.id.to_string(),
        inert(object.name.as_str()),
        object.size.to_string(),
        object.sha256.to_string(),
        format!("{:.0}", object.stored),
        inert(&object.who),
        container.id.to_string(),
        container.state.to_string(),
        good.len().to_string(),
        inert(&tiers.join(" ")),
        good.iter()
            .map(|copy| copy.checked)
            .min()
            .map(|time| format!("{time:.0}"))
            .unwrap_or_default(),
        found.health.to_string(),
        inert(&loss.unwrap_or_default()),
    ]
}

/// Puts `'` before what a spreadsheet would take for a formula, and before a `'`, so that it can be undone.
fn inert(text: &str) -> String {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_formula || text.starts_with(['\t', '\r', '\n', '\'']) {
        format!("'{text}")
    } else {
        text.into()
    }
}

/// Every field is quoted, since a spreadsheet that expects semicolons would start a cell at one in a name.
fn lines(rows: impl IntoIterator<Item = [String; 13]>) -> Result<bytes::Bytes> {
    let mut writer =
        csv::WriterBuilder::new().quote_style(csv::QuoteStyle::Always).from_writer(Vec::new());
    rows.into_iter()
        .try_for_each(|row| writer.write_record(row))
        .map_err(|cause| error(ErrorKind::Other, cause))?;
    Ok(writer.into_inner().map_err(|cause| error(ErrorKind::Other, cause))?.into())
}
