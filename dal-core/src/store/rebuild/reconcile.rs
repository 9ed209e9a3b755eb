//! The second half of a rebuild: what can only be settled once every record is in.
//!
//! A container that another replaces is superseded only if it has nothing of its own left. If it
//! has, two histories have met. It then stays current and is marked as tangled, as is any that holds
//! objects whose rows are elsewhere, and the next preserve rewrites it.

use std::collections::{BTreeMap, BTreeSet};

use futures::TryStreamExt;

use super::outcomes::share;
use super::rebuilder::{Rebuilder, listed_copy};
use crate::backend::{Batch, Change};
use crate::store::index::lineage::TANGLED;
use crate::store::index::rivals::{self, RIVALS};
use crate::store::index::spaces::{
    GIVEN_UP, LAST_SEALED, PARTS, Part, TOMBSTONES, container_of_part, part_key,
};
use crate::store::index::{noted, put_container};
use crate::store::remainder::Remainder;
use crate::{Container, ContainerId, ContainerState, ErrorKind, Object, Result, TxId};

impl Rebuilder<'_> {
    pub(super) async fn reconcile(&mut self) -> Result<()> {
        self.forget_shares().await?;
        self.find_replaced().await?;
        for id in self.replaced.keys().copied().collect::<Vec<_>>() {
            self.revive_if_it_has_records(id).await?;
        }
        self.honour_tombstones().await?;
        let (mut rows, mut last_sealed) = (self.index.containers(), None);
        while let Some(row) = rows.try_next().await? {
            let never_counted =
                row.state == ContainerState::Superseded && !self.replaced.contains_key(&row.id);
            if row.node == self.node && row.sealed.is_some() && !never_counted {
                last_sealed = last_sealed.max(Some((row.sealed, row.id)));
            }
            self.settle(row).await?;
        }
        for id in self.flaws.keys().copied().collect::<Vec<_>>() {
            self.report_flaw(id);
        }
        let changes = last_sealed.map(|(_, id)| LAST_SEALED.set(self.node, &id));
        self.index.apply(Batch { changes: Vec::from_iter(changes), ..Batch::default() }).await?;
        self.report_collisions().await?;
        self.settle_transactions().await?;
        self.forget_shares().await
    }

    /// Makes sure that a replaced container has a row, and a current one if it has records of its own.
    async fn revive_if_it_has_records(&mut self, id: ContainerId) -> Result<()> {
        match self.index.container(id).await? {
            None => self.supersede(Container { id, ..Container::default() }, Vec::new()).await,
            Some(row)
                if row.state == ContainerState::Superseded
                    && self.has_own_records(&row).await? =>
            {
                let successors = self.replaced.remove(&id);
                self.container(id).await?;
                self.replaced.extend(successors.map(|successors| (id, successors)));
                Ok(())
            }
            Some(_) => Ok(()),
        }
    }

    /// Whether a replaced container has records, apart from objects, that its successors lack.
    /// A successor that is out of sight is trusted here, and the gate looks before anything goes.
    async fn has_own_records(&self, row: &Container) -> Result<bool> {
        let records = match self.table_of(row).await? {
            Some(table) => table.records,
            None if row.state == ContainerState::Superseded => return Ok(false),
            None => noted::lost(self.index, row.id, &[]).await?,
        };
        let mut own = Remainder::new(&[], &records);
        for &successor in self.replaced.get(&row.id).into_iter().flatten() {
            if own.is_empty() {
                break;
            }
            match self.table_of(&self.index.known_container(successor).await?).await? {
                Some(table) => own.subtract(&table),
                None => return Ok(false),
            }
        }
        Ok(!own.is_empty())
    }

    /// No container brings a purged object back, even one whose successor is lost.
    async fn honour_tombstones(&mut self) -> Result<()> {
        let mut pages = self.index.scan(TOMBSTONES, "").try_chunks(1000);
        while let Some(page) = pages.try_next().await.map_err(|error| error.1)? {
            let mut batch = Batch::default();
            for (_, tombstone) in page {
                batch.changes.push(Change::DeleteObject(tombstone.id));
                batch.changes.extend(tombstone.tx.map(|tx| share(tx, tombstone.id, 1, true)));
            }
            self.index.apply(batch).await?;
        }
        Ok(())
    }

    async fn settle(&mut self, row: Container) -> Result<()> {
        let (id, is_lost) = (row.id, self.is_lost(&row));
        if row.state == ContainerState::Superseded {
            let has_changed = self.has_file(id) || !row.copies.is_empty();
            return if has_changed { self.supersede(row, Vec::new()).await } else { Ok(()) };
        }
        let own = self.index.objects_in(id).await?;
        let is_replaced = self.replaced.contains_key(&id);
        if is_replaced || is_lost {
            let mut wanted = Remainder::new(&own, &[]);
            wanted.forget_unwanted(self.index, row.is_sealed()).await?;
            if wanted.is_empty() && is_replaced && !self.has_own_records(&row).await? {
                return self.supersede(row, noted::clear(self.index, id).await?).await;
            }
            if wanted.is_empty() && is_lost && (is_replaced || self.needs_no_file(&row).await?) {
                if row.state == ContainerState::Sealed && row.objects == 0 && !is_replaced {
                    self.problem(format_args!(
                        "container {id} is lost from staging. It had no objects, and the index \
                         alone now has its records"
                    ));
                }
                // The next preserve journals the records that were noted of it.
                return self.supersede(row, vec![GIVEN_UP.set(id, &id)]).await;
            }
        }

        let has_rival = self.has_rival(id);
        let is_tangled = !is_lost && (is_replaced || has_rival || own.len() as u64 != row.objects);
        let row = self.recount(row, &own, is_tangled).await?;
        self.report_flaw(id);
        if is_tangled {
            self.report_tangle(&row).await?;
        }
        self.look_for_losses(&row).await?;
        let row = self.settle_copies(row).await?;
        if self.entered.contains(&id) {
            self.found.containers += 1;
            self.found.objects += row.objects;
            self.observer.report(row);
        }
        Ok(())
    }

    /// Whether to give up a lost container that has no objects: it never left staging, its objects
    /// are in other containers, or the one that it replaced is back.
    async fn needs_no_file(&self, row: &Container) -> Result<bool> {
        let mut is_back = false;
        for &old in &row.supersedes {
            is_back |= self
                .index
                .container(old)
                .await?
                .is_some_and(|old| old.state != ContainerState::Superseded);
        }
        Ok(row.is_staged() || row.objects > 0 || is_back)
    }

    /// Makes the counts of a container and of its transactions those of the rows that it has kept.
    async fn recount(
        &self,
        mut row: Container,
        own: &[Object],
        is_tangled: bool,
    ) -> Result<Container> {
        let (id, mut batch) = (row.id, Batch::default());
        let mut parts = BTreeMap::<TxId, Part>::new();
        for (tx, object) in own.iter().filter_map(|object| Some((object.tx?, object))) {
            let part = Part { objects: 1, bytes: object.size, touched: object.stored };
            parts.entry(tx).or_default().add(part);
        }
        // A lost container's transactions get a row too, or nobody could roll them back.
        let is_lost = self.is_lost(&row);
        batch.changes.extend(parts.iter().map(|(&tx, part)| match is_lost {
            true => share(tx, id, 0, false),
            false => share(tx, id, part.objects, row.is_sealed()),
        }));
        if is_tangled {
            batch.changes.push(TANGLED.set(id, &id));
        } else if self.entered.contains(&id) || is_lost {
            batch.changes.push(TANGLED.unset(id));
        }
        let has_no_file = row.size == 0;
        if row.objects != own.len() as u64 || has_no_file {
            if !row.is_sealed() {
                batch.changes.extend(self.forget_parts(id).await?);
                batch
                    .changes
                    .extend(parts.iter().map(|(&tx, part)| PARTS.set(part_key(tx, id), part)));
            }
            row.objects = own.len() as u64;
            row.bytes = own.iter().map(|object| object.size).sum();
            put_container(&mut batch, &mut row);
        }
        self.index.apply(batch).await.map(|()| row)
    }

    async fn forget_parts(&self, id: ContainerId) -> Result<Vec<Change>> {
        let (mut parts, mut changes) = (self.index.scan(PARTS, ""), Vec::new());
        while let Some((key, _)) = parts.try_next().await? {
            changes.extend((container_of_part(&key) == id).then(|| PARTS.unset(key)));
        }
        Ok(changes)
    }

    /// For a container whose only objects, if any, were rolled back.
    async fn supersede(&mut self, mut row: Container, changes: Vec<Change>) -> Result<()> {
        let (id, mut batch) = (row.id, Batch { changes, ..Batch::default() });
        self.flaws.remove(&id);
        let left = self.index.objects_in(id).await?;
        batch.changes.extend(left.iter().map(|object| Change::DeleteObject(object.id)));
        batch.changes.push(Change::DeleteCurrent(row.node, id));
        if row.is_staged() && row.revision > 0 {
            batch.changes.extend(self.forget_parts(id).await?);
        }
        for medium in &self.media {
            row.copies.retain(|copy| copy.tier_id != medium.id);
            if let Some(&listed) = medium.inventory.0.get(&id) {
                row.set_copy(listed_copy(medium, listed));
            }
        }
        (row.state, row.objects, row.bytes) = (ContainerState::Superseded, 0, 0);
        put_container(&mut batch, &mut row);
        self.index.apply(batch).await
    }

    fn report_flaw(&mut self, id: ContainerId) {
        match self.flaws.remove(&id) {
            Some(error) if error.is(ErrorKind::Corrupt) => self.problem(error),
            Some(error) => self.unreachable(error),
            None => {}
        }
    }

    async fn report_tangle(&mut self, row: &Container) -> Result<()> {
        let id = row.id;
        self.news(format_args!(
            "two histories have met in container {id}, and all that either stored is kept: \
             `dal preserve` finishes the merge"
        ));
        let table = if row.is_sealed() { self.table_of(row).await? } else { None };
        for object in table.into_iter().flat_map(|table| table.objects) {
            if self.index.get(TOMBSTONES, object.id).await?.is_some() {
                self.problem(format_args!(
                    "object {} was purged, but its bytes are still in container {id}: \
                     run `dal preserve`, or purge it again",
                    object.id
                ));
            }
        }
        Ok(())
    }

    async fn report_collisions(&self) -> Result<()> {
        let keys = self.index.scan(RIVALS, "").map_ok(|(key, _)| rivals::key_of(&key).to_owned());
        let keys: BTreeSet<_> = keys.try_collect().await?;
        let mut tables = BTreeMap::<_, u64>::new();
        for key in &keys {
            *tables.entry(key.split('/').next().unwrap_or_default()).or_default() += 1;
        }
        let counts: Vec<_> =
            tables.iter().map(|(table, count)| format!("{table}: {count}")).collect();
        if !counts.is_empty() {
            self.news(format_args!(
                "two histories of this store disagree on some records, and both are kept ({})",
                counts.join(", ")
            ));
        }
        Ok(())
    }
}
