//! Counting the holdings by format.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::is_holding;
use crate::{Object, ObjectId};

/// The objects of one format. Those with no PUID are counted by their media types.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct FormatHolding {
    /// PRONOM's id of the format.
    pub puid: Option<String>,
    /// The format's name, or else the media type, or else `not identified yet`.
    pub name: String,
    /// How many objects have it, also under names that were removed or put again.
    pub objects: u64,
    /// The sum of their sizes.
    pub bytes: u64,
    /// How many of them are known only by their extension.
    pub guessed: u64,
    /// How many of them have an extension that contradicts their content.
    pub wrong_extensions: u64,
    /// The first ten of those.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub misnamed: Vec<ObjectId>,
}

/// The counts so far.
#[derive(Default)]
pub(crate) struct FormatCensus(BTreeMap<String, FormatHolding>);

impl FormatCensus {
    /// A depositor can state any media type, so the rows are bounded.
    const MAX_ROWS: usize = 10_000;

    pub(crate) fn add(&mut self, object: &Object) {
        if !is_holding(object) {
            return;
        }
        let found = object.identification.as_deref();
        let media_type =
            found.and_then(|found| found.media_type.as_deref()).or(object.media_type());
        let key = object.puid().or(media_type).unwrap_or("not identified yet");
        let has_room = self.0.len() < Self::MAX_ROWS || self.0.contains_key(key);
        let key =
            if has_room && key.len() <= 255 || object.puid().is_some() { key } else { "others" };
        let row = self.0.entry(key.into()).or_insert_with(|| FormatHolding {
            puid: object.puid().map(String::from),
            name: found.and_then(|found| found.format_name.as_deref()).unwrap_or(key).into(),
            ..FormatHolding::default()
        });
        row.objects += 1;
        row.bytes += object.size;
        row.guessed += u64::from(found.is_some_and(|found| found.is_guess()));
        if found.is_some_and(|found| found.wrong_extension) {
            row.wrong_extensions += 1;
            row.misnamed.extend((row.wrong_extensions <= 10).then_some(object.id));
        }
    }

    /// With the most objects first.
    pub(crate) fn finish(self) -> Vec<FormatHolding> {
        let mut rows: Vec<_> = self.0.into_values().collect();
        rows.sort_by_key(|row| std::cmp::Reverse(row.objects));
        rows
    }
}
