//! What a report is to cover, and in which form.

use std::ops::Range;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// The form of a report.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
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

impl std::str::FromStr for ReportFormat {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        serde_json::from_value(text.to_lowercase().into())
            .map_err(|_| Error::invalid(format!("{text:?} is not one of: html, csv, premis")))
    }
}

/// What to report.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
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

impl ReportOptions {
    /// The stated period, which is open at any end that is not stated. An empty one is an error.
    pub fn period(&self) -> Result<Range<Timestamp>> {
        let period = self.since.unwrap_or(Timestamp::MIN)..self.until.unwrap_or(Timestamp::MAX);
        if period.is_empty() {
            return Err(Error::invalid("the period must start before it ends"));
        }
        Ok(period)
    }
}
