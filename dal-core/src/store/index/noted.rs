//! Which records each unsealed container holds, apart from its objects.
//!
//! Until it is sealed its journal is their only copy. If that rots, they are written again from the index.

use futures::TryStreamExt;

use super::spaces::{FACTS, Space};
use super::{Index, rivals};
use crate::backend::Change;
use crate::format::record::{self, Facts, Record};
use crate::{ContainerId, Digest, Result};

/// By `<container>/<the note's digest>`. A note is its record, less the values of any facts.
const NOTES: Space<Record> = Space::new("unsealed-record");

fn note(container: ContainerId, record: &Record) -> Option<(String, Record)> {
    let note = match record {
        Record::Origin(_) | Record::Object(_) | Record::Unknown(_) => return None,
        Record::Facts(Facts { facts }) => Record::Facts(Facts {
            facts: facts.keys().map(|key| (key.clone(), Default::default())).collect(),
        }),
        other => other.clone(),
    };
    Some((format!("{container}/{}", Digest::of(record::encode(std::slice::from_ref(&note)))), note))
}

/// Notes that an unsealed container holds these records.
pub(crate) fn add(container: ContainerId, records: &[Record]) -> impl Iterator<Item = Change> {
    records
        .iter()
        .filter_map(move |record| note(container, record))
        .map(|(key, note)| NOTES.set(key, &note))
}

/// For a container that is sealed or replaced.
pub(crate) async fn clear(index: &Index, container: ContainerId) -> Result<Vec<Change>> {
    index.scan(NOTES, container).map_ok(|(key, _)| NOTES.unset(key)).try_collect().await
}

/// The container's records that are not among those that were `found` in it.
pub(crate) async fn lost(
    index: &Index,
    container: ContainerId,
    found: &[Record],
) -> Result<Vec<Record>> {
    let found: std::collections::BTreeSet<_> =
        found.iter().filter_map(|record| Some(note(container, record)?.0)).collect();
    let (mut notes, mut lost) = (index.scan(NOTES, container), Vec::new());
    while let Some((key, mut record)) = notes.try_next().await? {
        if found.contains(&key) {
            continue;
        }
        if let Record::Facts(Facts { facts }) = &mut record {
            for key in std::mem::take(facts).into_keys() {
                // An erased one has no row.
                let Some(value) = index.get(FACTS, &key).await? else { continue };
                // The note does not say which of several values was this container's.
                for rival in rivals::of(index, &key).await? {
                    lost.push(Record::Facts(Facts { facts: [(key.clone(), rival)].into() }));
                }
                facts.insert(key, value);
            }
        }
        lost.push(record);
    }
    Ok(lost)
}
