//! The search box of objects and of items, with its filters.

use dal_core::{FindOptions, Health};
use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use maud::{Markup, html};
use serde::Deserialize;

use super::ROWS;
use crate::http::blank_as_none;
use crate::wire::{Answer, Problem};

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Search {
    pub(super) q: String,
    /// With its slash.
    pub(super) folder: String,
    format: String,
    since: String,
    until: String,
    meta: String,
    #[serde(deserialize_with = "blank_as_none")]
    pub(super) health: Option<Health>,
    pub(super) after: String,
}

/// The start of the day that lies `later` days after the one in `text`, in UTC.
fn day(text: &str, later: i32) -> Answer<Option<Timestamp>> {
    let start = || {
        TimeZone::UTC.to_timestamp(text.trim().parse::<Date>()?.checked_add(later.days())?.into())
    };
    let wrong =
        |_| Problem::bad_request(format!("{text:?} is not a date: write one like 2031-05-01"));
    (!text.is_empty()).then(start).transpose().map_err(wrong)
}

impl Search {
    pub(super) fn has_words(&self) -> bool {
        self.q.contains(char::is_alphanumeric)
    }

    pub(super) fn has_filters(&self) -> bool {
        [&self.format, &self.since, &self.until, &self.meta].iter().any(|filter| !filter.is_empty())
    }

    pub(super) fn options(&self) -> Answer<FindOptions> {
        let mut options = FindOptions::default();
        match self.q.trim().parse() {
            Ok(sha256) => options.sha256 = Some(sha256),
            Err(_) => options.words.extend(self.has_words().then(|| self.q.clone())),
        }
        if !self.meta.is_empty() {
            let wrong = || Problem::bad_request("write a field like donor=Meyer");
            let (key, value) = self.meta.split_once('=').ok_or_else(wrong)?;
            options.meta.insert(key.trim().into(), value.trim().into());
        }
        let given = |text: &str| Some(text.trim().to_owned()).filter(|text| !text.is_empty());
        (options.since, options.until) = (day(&self.since, 0)?, day(&self.until, 1)?);
        (options.format, options.prefix) = (given(&self.format), self.folder.clone());
        (options.limit, options.after) =
            (Some(ROWS), Some(self.after.clone()).filter(|after| !after.is_empty()));
        Ok(options)
    }

    /// All of it but its place, for a link. Its health is last.
    pub(super) fn pairs(&self) -> [(&str, &str); 7] {
        [
            ("q", &self.q),
            ("folder", &self.folder),
            ("format", &self.format),
            ("since", &self.since),
            ("until", &self.until),
            ("meta", &self.meta),
            ("health", self.health.map_or("", Health::as_str)),
        ]
    }

    pub(super) fn form(&self, label: &str) -> Markup {
        html! { form.search role="search" {
            @if !self.folder.is_empty() { input type="hidden" name="folder" value=(self.folder); }
            @if let Some(health) = self.health { input type="hidden" name="health" value=(health); }
            label { (label) input type="search" name="q" value=(self.q); }
            button { "Search" }
            details.wide open[self.has_filters()] {
                summary { "Filters" }
                div.fields {
                    label { "Format" input name="format" value=(self.format) placeholder="tif, image or fmt/353"; }
                    label { "Field and value" input name="meta" value=(self.meta) placeholder="donor=Meyer"; }
                    label { "Stored from" input type="date" name="since" value=(self.since); }
                    label { "Stored up to" input type="date" name="until" value=(self.until); }
                }
            }
        } }
    }
}
