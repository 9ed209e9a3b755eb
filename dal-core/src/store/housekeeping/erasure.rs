//! Purging facts, as the layers above do when they purge what those are about.

use std::collections::{BTreeMap, BTreeSet};

use super::Purger;
use crate::store::preserve::tangled;
use crate::{Observer, Result};

impl Purger<'_> {
    /// Rewrites each container that holds what it should not, also one that is still open.
    pub(super) async fn rewrite_tangled<T>(&self, observer: &Observer<T>) -> Result<()> {
        let rows = tangled(self.preserver.index).await?;
        let ids: BTreeSet<_> = rows.iter().map(|row| row.id).collect();
        self.preserver.journal.close_containers(|id| ids.contains(&id)).await?;
        self.untangle_others(&BTreeMap::new(), observer).await
    }

    /// Erases facts from staging and from every tier, and records `last` with the last of them.
    /// Gives the places that may still hold some.
    #[cfg(feature = "ingest")]
    pub(crate) async fn erase<T>(
        &self,
        facts: Vec<(String, crate::format::record::Json)>,
        last: Option<(String, crate::format::record::Json)>,
        observer: &Observer<T>,
    ) -> Result<BTreeSet<crate::TierName>> {
        use crate::store::index::erased;

        let preserver = &self.preserver;
        let survey = preserver.survey().await?.with_hidden().await;
        preserver.erase(facts, last, erased::is_owed(preserver.index).await?).await?;
        self.rewrite_tangled(observer).await?;
        let warn = |warning| observer.warn(warning);
        let undeleted = preserver.sweeper.delete_superseded(&survey, warn).await?;
        let mut pending = BTreeSet::new();
        for row in self.holders(&Default::default(), &undeleted).await? {
            pending.extend(row.is_staged().then(crate::TierName::staging));
            pending.extend(row.copies.into_iter().map(|copy| copy.tier));
        }
        Ok(pending)
    }
}
