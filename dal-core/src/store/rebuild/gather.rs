//! The first half of a rebuild: each container that is found goes into the index, oldest first.
//!
//! Several may hold one object. A container that takes objects from another gets the greater id, so
//! the last to be entered keeps each object's row, and the second half sees who is left with what.

use std::collections::{BTreeMap, BTreeSet};

use futures::TryStreamExt;

use super::describe::Description;
use super::rebuilder::{Rebuilder, listed_copy, transactions};
use crate::backend::{Batch, Change};
use crate::format::keys::{self, staging::LOOSE};
use crate::format::record::Table;
use crate::format::scan::Beyond;
use crate::store::health::{is_unreadable, spread};
use crate::store::index::spaces::{GIVEN_UP, NEWEST_ID, NODES, PARTS, TOMBSTONES, part_key};
use crate::store::index::summaries;
use crate::store::index::{Projection, noted, prints, put_container};
use crate::store::write::Replay;
use crate::{Container, ContainerId, ContainerState, Error, Object, Result};

impl Rebuilder<'_> {
    pub(super) async fn gather(&mut self) -> Result<()> {
        self.staged = self.staging.containers().await?;
        spread::forget_all(self.index).await?;
        summaries::forget_all(self.index).await?;
        for id in self.staging.drafts().await?.into_iter().flat_map(|(_, outputs)| outputs) {
            if self.index.container(id).await?.is_none() {
                self.staged.remove(&id);
            }
        }
        let listed = self.media.iter().flat_map(|medium| &medium.inventory.0);
        let listed = listed.filter_map(|(&id, listed)| Some((id, listed.size?)));
        let all: BTreeMap<_, _> = listed.chain(self.staged.clone()).collect();
        self.observer.progress().expect(all.values().sum());
        self.find_replaced().await?;
        for (id, size) in all {
            self.container(id).await?;
            if self.index.get(GIVEN_UP, id).await?.is_some() {
                self.index.apply(Batch::default().with(GIVEN_UP.unset(id))).await?;
            }
            self.observer.progress().advance(size);
        }
        self.index.apply(Batch::default().with(NEWEST_ID.set("rebuild", &self.newest))).await
    }

    pub(super) async fn container(&mut self, id: ContainerId) -> Result<()> {
        let known = self.index.container(id).await?;
        match self.describe(id, known.as_ref()).await {
            Ok(Some(description)) => self.sealed(id, description, known).await,
            Ok(None) => self.unsealed(id, known).await,
            Err(error) => {
                self.flaws
                    .insert(id, error.context(format_args!("container {id} could not be read")));
                Ok(())
            }
        }
    }

    fn flaw(&mut self, id: ContainerId, what: &str) {
        self.flaws.insert(id, Error::corrupt(format!("container {id} {what}")));
    }

    fn is_foreign(&mut self, id: ContainerId, table: &Table) -> bool {
        let other = table.origin.as_ref().map(|origin| origin.store);
        let Some(store) = other.filter(|&store| store != self.store) else { return false };
        self.flaw(id, &format!("belongs to another store, {store}: move it away"));
        true
    }

    /// Whether a container that the index has as superseded is rightly so, as far as its objects go.
    fn stays_superseded(&self, known: Option<&Container>, own: &[Object]) -> bool {
        let is_replaced = |row: &Container| {
            row.state == ContainerState::Superseded && self.replaced.contains_key(&row.id)
        };
        own.is_empty() && known.is_some_and(is_replaced)
    }

    async fn sealed(
        &mut self,
        id: ContainerId,
        description: Description,
        known: Option<Container>,
    ) -> Result<()> {
        if self.is_foreign(id, &description.account.table) {
            return Ok(());
        }
        let is_another = known.as_ref().is_some_and(|row| description.contradicts(row));
        let Description { account, size, sha256, corrupt_on, strays, .. } = description;
        let mut table = account.table;
        self.corrupt.extend(corrupt_on.into_iter().map(|tier| (id, tier)));
        self.strays.extend(strays.iter().map(|&place| (id, place)));
        let mut projection = Projection::merging(self.index);
        projection.records(&table.records).await?;
        let own = self.claim_sealed(id, known.as_ref(), &table, sha256.is_some()).await?;
        // Apart from the row, since a check among the records may change that too.
        let mut batch = projection.into_batch().await?;
        batch.changes.extend(prints::clear(self.index, id).await?);
        batch.changes.extend(prints::add(id, &table.records).chain([prints::whole(id)]));
        self.index.apply(batch).await?;
        if self.stays_superseded(known.as_ref(), &own) {
            return Ok(());
        }

        let mut row =
            self.index.container(id).await?.unwrap_or(Container { id, ..Container::default() });
        let indexed = self.index.objects_in(id).await?;
        let parts = transactions(&indexed).into_iter().map(|tx| PARTS.unset(part_key(tx, id)));
        let mut batch = Batch { changes: parts.collect(), ..Batch::default() };
        let others = not_in(&table, indexed);
        if account.complete && row.is_sealed() && !is_another {
            // The index has known this very sealing, so those rows are its own damage.
            batch.changes.extend(others.iter().map(|object| Change::DeleteObject(object.id)));
        } else if account.complete {
            self.keep_homeless(&row, others, &table, &mut batch).await?;
        } else if size == 0 {
            self.flaws.insert(id, Error::corrupt(is_unreadable(id)));
        } else {
            self.flaw(
                id,
                "has no intact tail, so its journals were read: run `dal audit` and `dal repair`",
            );
            table.objects.extend(others);
        }
        batch.changes.push(Change::DeleteCurrent(row.node, id));
        batch.changes.extend(noted::clear(self.index, id).await?);
        batch.changes.extend(own.into_iter().map(Change::PutObject));

        let elsewhere = row.state == ContainerState::Sealed
            && !is_another
            && row.node != self.node
            && self.index.get(NODES, row.node).await?.is_some();
        if !elsewhere {
            row.node = table.origin.as_ref().map_or(row.node, |origin| origin.node);
        }
        row.state = if elsewhere { ContainerState::Sealed } else { ContainerState::Preserved };
        if self.staged.contains_key(&id) && !strays.contains(&None) {
            (row.state, row.node) = (ContainerState::Sealed, self.node);
        }
        (row.size, row.sha256) = (size, sha256);
        if let Some(seal) = account.seal {
            (row.sealed, row.previous) = (Some(seal.sealed), seal.previous);
        }
        if is_another {
            row.copies.clear();
        }
        for (medium, listed) in self.copies(id) {
            if row.copy_on(medium.id).is_none() {
                row.set_copy(listed_copy(medium, listed));
            }
        }
        self.enter(row, &table, batch).await
    }

    async fn unsealed(&mut self, id: ContainerId, known: Option<Container>) -> Result<()> {
        let size = self.staged.get(&id).copied().unwrap_or(0);
        if known.as_ref().is_some_and(Container::is_sealed) {
            self.flaw(id, "is damaged in staging, and no tier within reach has it");
            if self.found.unreachable > 0 {
                return Ok(());
            }
        }
        let mut replay = Replay::whole(self.staging, self.node, id, size).await?;
        let is_blank = replay.scan.journals == 0 && replay.scan.beyond != Beyond::Doubtful;
        if self.is_foreign(id, &replay.scan.table) || known.is_none() && is_blank {
            return Ok(());
        }
        if replay.scan.damaged || replay.scan.beyond == Beyond::Doubtful || !replay.torn.is_empty()
        {
            self.flaw(
                id,
                "is damaged in staging: `dal preserve` saves what it can, and sets the rest aside",
            );
        }
        let mut table = replay.scan.table.clone();
        let others = not_in(&table, self.index.objects_in(id).await?);
        let mut own = self.claim_unsealed(id, known.as_ref(), &table).await?;
        if self.stays_superseded(known.as_ref(), &own) {
            let mut projection = Projection::merging(self.index);
            projection.records(&table.records).await?;
            return self.index.apply(projection.into_batch().await?).await;
        }
        own.extend(others.iter().cloned());
        table.objects.extend(others);
        replay.scan.table.objects = own;
        let mut batch = replay.project(self.index).await?;

        let known = known.unwrap_or_default();
        batch.changes.push(Change::DeleteCurrent(known.node, id));
        let indexed_end = if known.sha256.is_none() { known.size } else { 0 };
        let row = Container {
            id,
            state: ContainerState::Closed,
            node: self.node,
            size: indexed_end.max(replay.scan.end),
            supersedes: known.supersedes,
            revision: known.revision,
            ..Container::default()
        };
        self.enter(row, &table, batch).await
    }

    /// The row counts all of `table`'s objects for now.
    async fn enter(&mut self, mut row: Container, table: &Table, mut batch: Batch) -> Result<()> {
        if table.origin.is_some() {
            row.supersedes = table.supersedes().to_vec();
        }
        row.objects = table.objects.len() as u64;
        row.bytes = table.objects.iter().map(|object| object.size).sum();
        self.newest =
            table.objects.iter().map(|object| object.id.into()).fold(self.newest, Ord::max);
        put_container(&mut batch, &mut row);
        // Now and then durable, since an embedded index holds on to space until it is.
        batch.durable = self.entered.len().is_multiple_of(16);
        self.entered.insert(row.id);
        self.index.apply(batch).await
    }

    /// Whether staging has a loose file that no record was found for.
    pub(super) async fn has_unknown_loose_files(&self) -> Result<bool> {
        let mut files = self.staging.backend.list(&LOOSE.key());
        while let Some(entry) = files.try_next().await? {
            if let Some(id) = keys::id_of::<crate::ObjectId>(&entry.key, "")
                && self.index.object(id).await?.is_none()
                && self.index.get(TOMBSTONES, id).await?.is_none()
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn not_in(table: &Table, mut objects: Vec<Object>) -> Vec<Object> {
    let own: BTreeSet<_> = table.objects.iter().map(|object| object.id).collect();
    objects.retain(|object| !own.contains(&object.id));
    objects
}
