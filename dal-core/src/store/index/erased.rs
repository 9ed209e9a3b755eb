//! Erased facts in the index: dropping their rows, and marking the containers that still hold them.

use std::collections::BTreeSet;

use futures::TryStreamExt;

use super::lineage::TANGLED;
use super::rivals::{self, RIVALS};
use super::spaces::{FACTS, Space};
use super::{Index, PAGE, prints};
use crate::backend::{Batch, Change};
use crate::format::erasure;
use crate::format::record::Json;
use crate::{Container, ContainerId, ContainerState, Digest, Result};

/// The one key is empty. While it has a value, the index or an unmarked container may have an
/// erased fact. The value is new each time.
pub(crate) const OWED: Space<String> = Space::new("erasure-owed");

pub(crate) fn owe(cause: impl ToString) -> Change {
    OWED.set("", &cause.to_string())
}

pub(crate) async fn is_owed(index: &Index) -> Result<bool> {
    Ok(index.get(OWED, "").await?.is_some())
}

/// The digest of every erased fact.
pub(crate) async fn all(index: &Index) -> Result<BTreeSet<Digest>> {
    let marks = index.scan(FACTS, erasure::PREFIX);
    marks.try_filter_map(async |(key, _)| Ok(erasure::marked_by(&key))).try_collect().await
}

pub(crate) async fn has(index: &Index, fact: Digest) -> Result<bool> {
    Ok(index.get(FACTS, erasure::key_of_mark(fact)).await?.is_some())
}

/// Each fact whose key starts with `prefix`, with every value that any history gave it.
pub(crate) async fn facts_below(index: &Index, prefix: &str) -> Result<Vec<(String, Json)>> {
    let mut facts: Vec<_> = index.scan(FACTS, prefix).try_collect().await?;
    let mut others = index.scan(RIVALS, prefix);
    while let Some((key, value)) = others.try_next().await? {
        let fact = (rivals::key_of(&key).to_owned(), value);
        if fact.0.starts_with(prefix) && !facts.contains(&fact) {
            facts.push(fact);
        }
    }
    Ok(facts)
}

/// Looks at every fact, and drops the rows of those that are erased.
pub(crate) async fn drop_all_rows(index: &Index, erased: &BTreeSet<Digest>) -> Result<()> {
    if erased.is_empty() {
        return Ok(());
    }
    let mut keys = BTreeSet::new();
    for space in [FACTS, RIVALS] {
        let mut rows = index.scan(space, "");
        while let Some((key, value)) = rows.try_next().await? {
            let key = if space.name() == RIVALS.name() { rivals::key_of(&key) } else { &key };
            if erased.contains(&erasure::digest_of(key, &value)) {
                keys.insert(key.to_owned());
            }
        }
    }
    drop_rows(index, keys, erased).await
}

/// Drops the erased values of these keys. Where a key had several, the others stay.
pub(crate) async fn drop_rows(
    index: &Index,
    keys: BTreeSet<String>,
    erased: &BTreeSet<Digest>,
) -> Result<()> {
    let mut batch = Batch::default();
    for key in keys {
        let mut values = rivals::of(index, &key).await?;
        batch.changes.extend(values.iter().map(|value| RIVALS.unset(rivals::key(&key, value))));
        let first = index.get(FACTS, &key).await?;
        values.extend(first.filter(|first| !values.contains(first)));
        values.retain(|value| !erased.contains(&erasure::digest_of(&key, value)));
        batch.changes.push(match values.iter().reduce(rivals::first) {
            Some(first) => FACTS.set(&key, first),
            None => FACTS.unset(&key),
        });
        if values.len() > 1 {
            let keep = |value| RIVALS.set(rivals::key(&key, value), value);
            batch.changes.extend(values.iter().map(keep));
        }
        if batch.changes.len() >= PAGE {
            index.apply(std::mem::take(&mut batch)).await?;
        }
    }
    index.apply(batch).await
}

/// Marks each current container that holds an erased fact as tangled, so that it is rewritten.
/// Gives those of which the index cannot tell.
pub(crate) async fn mark_holders(
    index: &Index,
    erased: &BTreeSet<Digest>,
) -> Result<Vec<Container>> {
    let wanted: BTreeSet<_> = erased.iter().copied().map(prints::of).collect();
    let mut unknown = Vec::new();
    let mut rows = index.containers();
    while let Some(row) = rows.try_next().await?.filter(|_| !wanted.is_empty()) {
        if row.state == ContainerState::Superseded {
            continue;
        }
        match prints::has_any(index, row.id, &wanted).await? {
            Some(true) => mark(index, row.id).await?,
            Some(false) => {}
            None => unknown.push(row),
        }
    }
    Ok(unknown)
}

pub(crate) async fn mark(index: &Index, container: ContainerId) -> Result<()> {
    index.apply(Batch::default().with(TANGLED.set(container, &container))).await
}
