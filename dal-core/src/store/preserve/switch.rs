//! The one batch in which the index goes from a container to those that replace it.

use std::collections::BTreeSet;

use super::pack::Output;
use super::sort::Sorted;
use super::{Original, Rewriter};
use crate::backend::{Batch, Change};
use crate::format::record::Record;
use crate::store::index::spaces::{LAST_SEALED, PARTS, part_key};
use crate::store::index::{Projection, noted, prints, put_container};
use crate::{ContainerState, Error, Result};

impl Rewriter<'_> {
    pub(super) async fn switch(
        &self,
        original: &Original,
        outputs: &[Output],
        sorted: &Sorted,
    ) -> Result<()> {
        let mut projection = Projection::new(self.index);
        for object in outputs.iter().flat_map(|output| &output.table.objects) {
            projection.staged_object(object.clone());
        }
        // The other records are indexed already, and what they say may be changing meanwhile.
        let tombstones: Vec<_> = sorted.tombstones.iter().cloned().map(Record::Tombstone).collect();
        projection.records(&tombstones).await?;
        projection.records(&sorted.added).await?;
        let mut batch = Batch { durable: true, ..projection.into_batch().await? };

        let (id, changes) = (original.row.id, &mut batch.changes);
        changes.extend(sorted.rolled_back.iter().map(|object| Change::DeleteObject(object.id)));
        let transactions: BTreeSet<_> = original.transactions().into_iter().collect();
        changes.extend(transactions.into_iter().map(|tx| PARTS.unset(part_key(tx, id))));
        changes.extend(noted::clear(self.index, id).await?);
        changes.extend(prints::clear(self.index, id).await?);
        for Output { row, table } in outputs {
            batch
                .changes
                .extend(prints::add(row.id, &table.records).chain([prints::whole(row.id)]));
            match row.is_sealed() {
                true => batch.changes.push(LAST_SEALED.set(row.node, &row.id)),
                false => batch.changes.extend(noted::add(row.id, &table.records)),
            }
            put_container(&mut batch, &mut row.clone());
        }

        let mut old = self.index.known_container(id).await?;
        if old.state == ContainerState::Superseded {
            return Err(Error::refused("another node has just replaced the container: try again"));
        }
        // An upload may have reached a tier without ever being recorded, so each is asked to delete it.
        if old.is_sealed() {
            self.tiers.media().iter().for_each(|tier| old.suspect_copy(&tier.name, tier.id));
        }
        (old.state, old.objects, old.bytes) = (ContainerState::Superseded, 0, 0);
        put_container(&mut batch, &mut old);
        self.index.apply(batch).await
    }
}
