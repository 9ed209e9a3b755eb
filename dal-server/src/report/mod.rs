//! Rendering the evidence of preservation: a page for an auditor, an inventory, and the events.

mod csv;
mod page;

use dal_core::archive::Archive;
use dal_core::backend::{ByteStream, stream_of};
use dal_core::ingest::{Areas, Ingest};
use dal_core::report::{ReportFormat, ReportOptions};
use dal_core::{Repository, Result, Store};

/// The name that a report is saved under, and its media type.
pub(crate) fn file(format: ReportFormat) -> (&'static str, &'static str) {
    match format {
        ReportFormat::Csv => ("dal-inventory.csv", "text/csv; charset=utf-8"),
        ReportFormat::Premis => ("dal-premis.xml", "application/xml"),
        _ => ("dal-report.html", "text/html; charset=utf-8"),
    }
}

/// A report on `store`. Give its pipeline too if it has one, so that the report covers the items.
pub async fn report(
    store: &Store,
    ingest: Option<&Ingest>,
    options: ReportOptions,
) -> Result<ByteStream> {
    let period = options.period()?;
    let mut repository = Repository::new(store.clone());
    if let Some(ingest) = ingest {
        repository = repository.with_ingest(ingest.clone());
    }
    Ok(match options.format {
        ReportFormat::Csv => csv::render(repository.inventory(period)),
        ReportFormat::Premis => {
            // Reading touches no area.
            let bare = || Ingest::builder(Archive::new(store), Areas::within("")).build();
            ingest.cloned().unwrap_or_else(bare).premis(period)
        }
        _ => stream_of(page::render(&repository.evidence(&options).await?).0),
    })
}
