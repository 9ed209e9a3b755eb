//! The inventory as CSV, with a line for each object.

use dal_core::backend::ByteStream;
use dal_core::ingest::LostFile;
use dal_core::report::InventoryEntry;
use dal_core::{ErrorKind, Result};
use futures::stream::{self, BoxStream, StreamExt};

use crate::error;

/// The most lines in one chunk of the answer.
const LINES_AT_ONCE: usize = 1000;

const HEADINGS: [&str; 16] = [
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
    "puid",
    "media_type",
    "format_remarks",
];

pub(super) fn render(entries: BoxStream<'static, Result<InventoryEntry>>) -> ByteStream {
    let headings = lines([HEADINGS.map(String::from)]);
    let rows = entries.ready_chunks(LINES_AT_ONCE).map(|entries| {
        let entries: Vec<_> = entries.into_iter().collect::<Result<_>>()?;
        lines(entries.iter().map(row))
    });
    stream::iter([headings]).chain(rows).boxed()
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

fn row(entry: &InventoryEntry) -> [String; 16] {
    let object = &entry.object;
    let tiers: Vec<_> = entry.tiers.iter().map(|tier| tier.as_str()).collect();
    [
        object.id.to_string(),
        inert(object.name.as_str()),
        object.size.to_string(),
        object.sha256.to_string(),
        format!("{:.0}", object.stored),
        inert(&object.who),
        object.container.to_string(),
        entry.state.to_string(),
        tiers.len().to_string(),
        inert(&tiers.join(" ")),
        entry.oldest_check.map(|time| format!("{time:.0}")).unwrap_or_default(),
        entry.health.to_string(),
        inert(&entry.loss.as_ref().map(describe).unwrap_or_default()),
        inert(object.puid().unwrap_or_default()),
        inert(object.media_type().unwrap_or_default()),
        inert(
            &object
                .identification
                .as_ref()
                .map(|found| found.remarks().join("; "))
                .unwrap_or_default(),
        ),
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
fn lines(rows: impl IntoIterator<Item = [String; 16]>) -> Result<bytes::Bytes> {
    let mut writer =
        csv::WriterBuilder::new().quote_style(csv::QuoteStyle::Always).from_writer(Vec::new());
    rows.into_iter()
        .try_for_each(|row| writer.write_record(row))
        .map_err(|cause| error(ErrorKind::Other, cause))?;
    Ok(writer.into_inner().map_err(|cause| error(ErrorKind::Other, cause))?.into())
}
