//! Which facts each container holds, as a print of each. So a purge finds the containers that it
//! must rewrite without reading the others.

use std::collections::BTreeSet;

use futures::TryStreamExt;

use super::Index;
use super::spaces::Space;
use crate::backend::Change;
use crate::format::erasure;
use crate::format::record::{Facts, Record};
use crate::{ContainerId, Digest, Result};

/// By `<container>/<the value's own print>`: the prints of one record's facts, one after another.
const PRINTS: Space<String> = Space::new("fact-prints");

/// The start of a fact's digest. Two that are equal by chance cost only a needless rewrite.
const PRINT_BYTES: usize = 8;

pub(crate) fn of(fact: Digest) -> String {
    const_hex::encode(&fact.as_bytes()[..PRINT_BYTES])
}

fn key_of_whole(container: ContainerId) -> String {
    format!("{container}/whole")
}

/// Notes some of a container's records.
pub(crate) fn add(container: ContainerId, records: &[Record]) -> impl Iterator<Item = Change> {
    records.iter().filter_map(move |record| match record {
        Record::Origin(_) => Some(whole(container)),
        Record::Facts(Facts { facts }) => {
            let print = |(key, value): (&String, _)| of(erasure::digest_of(key, value));
            let prints: String = facts.iter().map(print).collect();
            Some(PRINTS.set(format_args!("{container}/{}", of(Digest::of(&prints))), &prints))
        }
        _ => None,
    })
}

/// Says that a container is noted from its start, as none is that release 1 wrote.
pub(crate) fn whole(container: ContainerId) -> Change {
    PRINTS.set(key_of_whole(container), &String::new())
}

/// For a container that is replaced.
pub(crate) async fn clear(index: &Index, container: ContainerId) -> Result<Vec<Change>> {
    index.scan(PRINTS, container).map_ok(|(key, _)| PRINTS.unset(key)).try_collect().await
}

/// Whether the container has a fact with one of these prints. `None` if that is not known.
pub(crate) async fn has_any(
    index: &Index,
    container: ContainerId,
    wanted: &BTreeSet<String>,
) -> Result<Option<bool>> {
    let mut rows = index.scan(PRINTS, container);
    let mut is_whole = false;
    while let Some((key, prints)) = rows.try_next().await? {
        is_whole |= key == key_of_whole(container);
        let mut each = prints.as_bytes().chunks(2 * PRINT_BYTES).flat_map(str::from_utf8);
        if each.any(|print| wanted.contains(print)) {
            return Ok(Some(true));
        }
    }
    Ok(is_whole.then_some(false))
}
