//! Marks of erasure. A purge takes the facts about its subject out of every container, and leaves a
//! mark for each. A mark is a fact too, and says nothing of the one that it erases.

use std::collections::{BTreeMap, BTreeSet};

use super::record::{Facts, Json, Record};
use crate::Digest;

/// By the erased fact's [digest](digest_of).
pub(crate) const PREFIX: &str = "erased/";

/// It covers the value too. So the key can be given another value later, and nobody can confirm a
/// guess at a name without the ids and times beside it.
pub(crate) fn digest_of(key: &str, value: &Json) -> Digest {
    Digest::of(format!("{key}\n{}", value.text()))
}

pub(crate) fn key_of_mark(erased: Digest) -> String {
    format!("{PREFIX}{erased}")
}

/// The digest of the fact that a key erases, if it is the key of a mark.
pub(crate) fn marked_by(key: &str) -> Option<Digest> {
    key.strip_prefix(PREFIX)?.parse().ok()
}

/// The same record, with a mark in the place of each fact that is `erased`.
pub(crate) fn with_marks(record: Record, erased: &BTreeSet<Digest>) -> Record {
    let Record::Facts(Facts { facts }) = record else { return record };
    if erased.is_empty() {
        return Record::Facts(Facts { facts });
    }
    let mut kept = BTreeMap::new();
    for (key, value) in facts {
        let digest = digest_of(&key, &value);
        if erased.contains(&digest) {
            kept.insert(key_of_mark(digest), Json::of(&true));
        } else {
            kept.insert(key, value);
        }
    }
    Record::Facts(Facts { facts: kept })
}
