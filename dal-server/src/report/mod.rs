//! Evidence of preservation: a page for an auditor, an inventory, and the events.

mod evidence;
mod incidents;
mod inventory;
mod levels;
mod page;

use dal_core::backend::{ByteStream, stream_of};
use dal_core::ingest::{Areas, Ingest};
use dal_core::{Error, Result, Store};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::invalid;

/// The period of a page, unless another is asked for.
const YEAR: SignedDuration = SignedDuration::from_hours(365 * 24);

/// The form of a report.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ReportFormat {
    /// One self-contained page for an auditor.
    #[default]
    Html,
    /// A line for each object.
    Csv,
    /// Containers, objects, items and their events, as PREMIS 3.
    Premis,
}

impl ReportFormat {
    pub(crate) fn file(self) -> (&'static str, &'static str) {
        match self {
            Self::Html => ("dal-report.html", "text/html; charset=utf-8"),
            Self::Csv => ("dal-inventory.csv", "text/csv; charset=utf-8"),
            Self::Premis => ("dal-premis.xml", "application/xml"),
        }
    }
}

impl std::str::FromStr for ReportFormat {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        serde_json::from_value(text.to_lowercase().into())
            .map_err(|_| invalid(format!("{text:?} is not one of: html, csv, premis")))
    }
}

/// What to report.
#[derive(Clone, Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ReportOptions {
    /// The form.
    pub format: ReportFormat,
    /// The start of the period. By default a page covers a year, and the others all time.
    pub since: Option<Timestamp>,
    /// The end of the period. By default, now.
    pub until: Option<Timestamp>,
}

/// A report on `store`. Give its pipeline too if it has one, so that the report covers the items.
pub async fn report(
    store: &Store,
    ingest: Option<&Ingest>,
    options: ReportOptions,
) -> Result<ByteStream> {
    let ReportOptions { format, since, until } = options;
    let period = since.unwrap_or(Timestamp::MIN)..until.unwrap_or(Timestamp::MAX);
    if period.is_empty() {
        return Err(invalid("the period must start before it ends"));
    }
    Ok(match format {
        ReportFormat::Html => {
            let end = until.unwrap_or_else(|| store.now());
            let start = since.unwrap_or(end.checked_sub(YEAR).unwrap_or(Timestamp::MIN));
            let services =
                ingest.iter().flat_map(|ingest| ingest.services()).map(|(name, _)| name.into());
            let services = services.collect();
            stream_of(page::render(&evidence::gather(store, ingest, start..end, services).await?).0)
        }
        ReportFormat::Csv => inventory::csv(store.clone(), ingest.cloned(), period),
        ReportFormat::Premis => {
            // Reading touches no area.
            let bare = || {
                Ingest::builder(dal_core::archive::Archive::new(store), Areas::within("")).build()
            };
            ingest.cloned().unwrap_or_else(bare).premis(period)
        }
    })
}
