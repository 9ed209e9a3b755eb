//! Facts to which two histories of the store have given different values.
//!
//! The table of facts has the value whose text sorts first, so that every rebuild agrees. All the
//! values are kept here, and the layer that owns the key says what they mean together.

use futures::TryStreamExt;

use super::Index;
use super::spaces::{FACTS, Space};
use crate::backend::Change;
use crate::format::record::Json;
use crate::{Digest, Result};

/// By `<the fact's key>#<the value's digest>`.
pub(crate) const RIVALS: Space<Json> = Space::new("fact-rival");

/// The changes for a key that has the value `known`, and is given another.
pub(super) fn both(fact: &str, known: &Json, other: &Json) -> [Change; 3] {
    let keep = |value: &Json| RIVALS.set(key(fact, value), value);
    [keep(known), keep(other), FACTS.set(fact, first(known, other))]
}

/// The key in [`RIVALS`] of one of a fact's values.
pub(super) fn key(fact: &str, value: &Json) -> String {
    format!("{fact}#{}", Digest::of(value.text()))
}

pub(super) fn first<'a>(one: &'a Json, other: &'a Json) -> &'a Json {
    std::cmp::min_by_key(one, other, |value| value.text())
}

/// The fact's key in a key of [`RIVALS`].
pub(crate) fn key_of(rival: &str) -> &str {
    rival.rsplit_once('#').map_or(rival, |(key, _)| key)
}

/// Every value of a key that has several.
pub(crate) async fn of(index: &Index, key: &str) -> Result<Vec<Json>> {
    let rivals: Vec<_> = index.scan(RIVALS, format!("{key}#")).try_collect().await?;
    Ok(rivals
        .into_iter()
        .filter(|(rival, _)| key_of(rival) == key)
        .map(|(_, value)| value)
        .collect())
}
