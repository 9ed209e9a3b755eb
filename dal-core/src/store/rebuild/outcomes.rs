//! The last step of a rebuild: the outcome of each transaction, by what was found of it.

use futures::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use super::rebuilder::Rebuilder;
use crate::backend::{Batch, Change};
use crate::format::record::Record;
use crate::store::index::spaces::{DECISIONS, Space, TRANSACTIONS};
use crate::store::index::{Projection, damage};
use crate::{Result, Transaction, TxId, TxState};

/// Who a transaction's state is put down to when no record of it was found.
const THE_REBUILD: &str = "dal (rebuild)";

/// By transaction and place, while a rebuild runs: what was found of each transaction.
const FOUND: Space<Share> = Space::new("rebuild-found");

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Share {
    objects: u64,
    /// Some of them are in a sealed container or were purged, which proves the commit.
    sealed: bool,
}

/// Notes that a container, or a tombstone, accounts for some of a transaction's objects.
pub(super) fn share(tx: TxId, place: impl std::fmt::Display, objects: u64, sealed: bool) -> Change {
    FOUND.set(format_args!("{tx}/{place}"), &Share { objects, sealed })
}

impl Rebuilder<'_> {
    pub(super) async fn forget_shares(&self) -> Result<()> {
        let mut pages =
            self.index.scan(FOUND, "").map_ok(|(key, _)| FOUND.unset(key)).try_chunks(10_000);
        while let Some(changes) = pages.try_next().await.map_err(|error| error.1)? {
            self.index.apply(Batch { changes, ..Batch::default() }).await?;
        }
        Ok(())
    }

    /// Sets each transaction's record against the objects that were found of it.
    pub(super) async fn settle_transactions(&mut self) -> Result<()> {
        // Where anything is lost or unseen, a commit may be too, so nothing is left to expire.
        let doubtful = self.found.problems + self.found.unreachable > 0;
        let mut shares = self
            .index
            .scan(FOUND, "")
            .map_ok(|(key, share)| (key[..36].parse::<TxId>().unwrap_or_default(), share))
            .boxed();
        let mut rows = self.index.scan(TRANSACTIONS, "").map_ok(|(_, row)| row).boxed();
        let (mut next_share, mut next_row) = (shares.try_next().await?, rows.try_next().await?);
        while let Some(id) = next_share
            .map(|(id, _)| id)
            .into_iter()
            .chain(next_row.as_ref().map(|row| row.id))
            .min()
        {
            let mut found = Share::default();
            while let Some((_, share)) = next_share.filter(|(tx, _)| *tx == id) {
                found = Share {
                    objects: found.objects + share.objects,
                    sealed: found.sealed || share.sealed,
                };
                next_share = shares.try_next().await?;
            }
            let row = next_row.take_if(|row| row.id == id);
            if row.is_some() {
                next_row = rows.try_next().await?;
            }
            self.settle_transaction(id, row, found, doubtful).await?;
        }
        Ok(())
    }

    async fn settle_transaction(
        &mut self,
        id: TxId,
        row: Option<Transaction>,
        found: Share,
        doubtful: bool,
    ) -> Result<()> {
        let state = match row.as_ref().map(|row| (row.state, row.objects)) {
            Some((TxState::Committed | TxState::Prepared, objects)) if found.objects < objects => {
                // Nobody can tell what was in a container that the index never read.
                let lost = damage::lost_containers(self.index).await?;
                if lost
                    .iter()
                    .any(|(_, accepted)| row.as_ref().is_some_and(|row| row.time <= accepted.time))
                {
                    return Ok(());
                }
                self.problem(format_args!(
                    "transaction {id} is incomplete: {} of its {objects} objects were found",
                    found.objects
                ));
                return Ok(());
            }
            Some((TxState::Committed, _)) => return Ok(()),
            _ if found.sealed => TxState::Committed,
            Some((TxState::Open, _)) if doubtful && found.objects > 0 => TxState::Prepared,
            None => TxState::Prepared,
            Some(_) => return Ok(()),
        };
        if state == TxState::Prepared {
            self.problem(format_args!("the outcome of transaction {id} is unknown, so it is held as prepared: commit it or roll it back"));
        }
        let (objects, time, node) = (found.objects, self.started, self.node);
        let record = Transaction {
            id,
            state,
            objects,
            bytes: 0,
            time,
            who: THE_REBUILD.into(),
            node,
            transient: false,
        };
        let mut projection = Projection::new(self.index);
        projection.records(&[Record::Transaction(record.clone())]).await?;
        let mut batch = projection.into_batch().await?;
        if state == TxState::Prepared && self.index.get(DECISIONS, id).await?.is_none() {
            // The next start-up journals it, so that the hold outlasts this index too.
            batch.changes.push(DECISIONS.set(id, &record));
        }
        self.index.apply(batch).await
    }
}
