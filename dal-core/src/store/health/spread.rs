//! The health of all that one transaction stored, without reading its objects' rows.
//!
//! The index notes which containers hold those objects. The note is only a short cut: it lapses
//! when one of them is replaced, and at a rebuild.

use std::collections::BTreeMap;

use crate::store::index::Index;
use crate::store::index::spaces::Space;
use crate::{ContainerId, Result};

/// How many of the objects each container holds.
pub(crate) type Spread = BTreeMap<ContainerId, u64>;

/// By transaction.
const SPREADS: Space<Spread> = Space::new("spread");

pub(crate) async fn forget_all(index: &Index) -> Result<()> {
    index.clear(SPREADS).await
}

#[cfg(feature = "ingest")]
impl crate::Store {
    /// `spread` must have every object of the transaction that is not purged.
    pub(crate) async fn note_spread(&self, tx: crate::TxId, spread: &Spread) {
        let note = crate::backend::Batch::default().with(SPREADS.set(tx, spread));
        if let Err(error) = self.parts.index.apply(note).await {
            tracing::debug!("the containers of transaction {tx} are not noted: {error}");
        }
    }

    /// The worst health of a transaction's objects. `None` if it has no note that still holds.
    pub(crate) async fn health_by_spread(&self, tx: crate::TxId) -> Result<Option<crate::Health>> {
        self.parts.ready_to_read().await?;
        let (index, assessor) = (&self.parts.index, self.parts.assessor());
        let Some(spread) = index.get(SPREADS, tx).await? else { return Ok(None) };
        let mut worst = crate::Health::Safe;
        for (id, count) in spread {
            let row = index.known_container(id).await?;
            if row.state == crate::ContainerState::Superseded {
                return Ok(None);
            }
            let condition = assessor.condition(&row).await?;
            let mut exceptions = assessor.exceptions_in(&row, &condition).await?;
            exceptions.retain(|object| object.tx == Some(tx));
            let usual = (count > exceptions.len() as u64).then(|| condition.usual());
            let healths = exceptions.iter().map(|object| condition.of(object.id)).chain(usual);
            worst = healths.fold(worst, Ord::max);
        }
        Ok(Some(worst))
    }
}
