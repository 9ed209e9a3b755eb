//! Reading the values that several commands take: names, moments and metadata.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use dal_core::{Metadata, Name};
use jiff::civil::{Date, DateTime};
use jiff::{SignedDuration, Timestamp, tz::TimeZone};

use crate::exit::{Failure, Outcome};

/// Takes a name as its own bytes, or as the escaped text that `--json` shows.
pub(crate) fn name_parser() -> impl clap::builder::TypedValueParser<Value = Name> {
    use clap::builder::{OsStringValueParser, TypedValueParser};
    OsStringValueParser::new().try_map(|name: OsString| {
        name.to_str().map_or_else(|| Name::from_bytes(name.as_bytes()), str::parse)
    })
}

pub(crate) fn pair(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text
        .split_once('=')
        .filter(|(key, _)| !key.is_empty())
        .ok_or("write it like creator=Smith")?;
    Ok((key.into(), value.into()))
}

/// `what` is what the command line calls the pairs.
pub(crate) fn metadata(what: &str, pairs: &[(String, String)]) -> Outcome<Metadata> {
    let meta: Metadata = pairs.iter().cloned().collect();
    if meta.len() < pairs.len() {
        return Err(Failure::usage(format!("{what} has the same key twice")));
    }
    Ok(meta)
}

/// A time, or the start of a day.
pub(crate) fn since(text: &str) -> Result<Timestamp, &'static str> {
    moment(text, SignedDuration::ZERO)
}

/// A time, or the start of the next day.
pub(crate) fn until(text: &str) -> Result<Timestamp, &'static str> {
    moment(text, SignedDuration::from_hours(24))
}

/// A time, or the last moment of a day.
pub(crate) fn at(text: &str) -> Result<Timestamp, &'static str> {
    moment(text, SignedDuration::from_hours(24) - SignedDuration::from_nanos(1))
}

/// What has no offset is in UTC, as every time that DAL shows is.
fn moment(text: &str, into_the_day: SignedDuration) -> Result<Timestamp, &'static str> {
    let in_utc = |_| match text.contains(['T', 't', ' ']) {
        true => TimeZone::UTC.to_timestamp(text.parse::<DateTime>()?),
        false => {
            TimeZone::UTC.to_timestamp(text.parse::<Date>()?.into())?.checked_add(into_the_day)
        }
    };
    text.parse()
        .or_else(in_utc)
        .map_err(|_| "write a date like 2031-05-01, or a time like 2031-05-01T14:30:00Z")
}
