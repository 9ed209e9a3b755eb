//! The facts that go with a purge.

use std::collections::{BTreeMap, BTreeSet};

use super::Purger;
use crate::format::record::Json;
use crate::store::preserve::tangled;
use crate::{Observer, Result, TierName};

/// What a layer above the store has recorded of the things that it purges.
#[derive(Default)]
pub(crate) struct Erasure {
    /// They are erased in this order.
    pub(crate) facts: Vec<(String, Json)>,
    /// The facts to record after the last of their marks.
    pub(crate) last: Vec<(String, Json)>,
}

/// What a purge could not delete yet.
#[derive(Default)]
pub(crate) struct Left {
    /// How many of its objects have a copy.
    pub(crate) objects: u64,
    /// The places that may have one of those, or an erased fact.
    pub(crate) places: BTreeSet<TierName>,
}

impl Purger<'_> {
    /// Rewrites each container that holds what it should not, also one that is still open.
    pub(super) async fn rewrite_tangled<T>(&self, observer: &Observer<T>) -> Result<()> {
        let rows = tangled(self.preserver.index).await?;
        let ids: BTreeSet<_> = rows.iter().map(|row| row.id).collect();
        self.preserver.journal.close_containers(|id| ids.contains(&id)).await?;
        self.untangle_others(&BTreeMap::new(), observer).await
    }
}
