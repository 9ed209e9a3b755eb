//! The first half of a rebuild: each container that is found goes into the index, newest first.

use std::collections::{BTreeMap, BTreeSet};

use futures::TryStreamExt;

use super::describe::Description;
use super::rebuilder::{FOUND, Rebuilder, Share, listed_copy, transactions};
use crate::backend::{Batch, Change};
use crate::format::keys::{self, staging::LOOSE};
use crate::format::record::{Record, Table};
use crate::format::scan::Beyond;
use crate::store::index::spaces::{GIVEN_UP, NEWEST_ID, NODES, PARTS, part_key};
use crate::store::index::{Projection, noted, put_container};
use crate::store::write::Replay;
use crate::{Container, ContainerId, ContainerState, ErrorKind, Result, TxId};

impl Rebuilder<'_> {
    pub(super) async fn gather(&mut self) -> Result<()> {
        self.forget_shares().await?;
        self.staged = self.staging.containers().await?;
        for id in self.staging.drafts().await?.into_iter().flat_map(|(_, outputs)| outputs) {
            if self.index.container(id).await?.is_none() {
                self.staged.remove(&id);
            }
        }
        let listed = self
            .media
            .iter()
            .flat_map(|medium| &medium.inventory.0)
            .filter_map(|(&id, listed)| Some((id, listed.size?)));
        let all: BTreeMap<_, _> = listed.chain(self.staged.clone()).collect();
        self.observer.progress().expect(all.values().sum());
        let orphaned = self.orphaned().await?;
        // A successor has the greater id, so it is met before what it supersedes.
        for (id, size) in all.into_iter().rev() {
            let known = self.index.container(id).await?;
            let is_back = self.index.get(GIVEN_UP, id).await?.is_some();
            if known.as_ref().is_some_and(|row| row.state == ContainerState::Superseded)
                && !is_back
                && !(orphaned.contains(&id) && self.copies(id).next().is_some())
            {
                self.superseded.insert(id);
            }
            if !self.superseded.contains(&id) {
                self.container(id, known).await?;
            }
            if is_back {
                self.index.apply(Batch::default().with(GIVEN_UP.unset(id))).await?;
            }
            self.newest = self.newest.max(id.into());
            self.observer.progress().advance(size);
        }
        self.index.apply(Batch::default().with(NEWEST_ID.set("rebuild", &self.newest))).await
    }

    /// The containers that the index knows successors of, all of which are lost.
    async fn orphaned(&self) -> Result<BTreeSet<ContainerId>> {
        let (mut rows, mut of_lost, mut of_others) =
            (self.index.containers(), BTreeSet::new(), BTreeSet::new());
        while let Some(row) = rows.try_next().await? {
            if row.state != ContainerState::Superseded {
                if self.is_lost(&row) { &mut of_lost } else { &mut of_others }
                    .extend(row.supersedes);
            }
        }
        Ok(if self.found.unreachable == 0 { &of_lost - &of_others } else { BTreeSet::new() })
    }

    pub(super) async fn forget_shares(&self) -> Result<()> {
        let mut pages =
            self.index.scan(FOUND, "").map_ok(|(key, _)| FOUND.unset(key)).try_chunks(10_000);
        while let Some(changes) = pages.try_next().await.map_err(|error| error.1)? {
            self.index.apply(Batch { changes, ..Batch::default() }).await?;
        }
        Ok(())
    }

    async fn container(&mut self, id: ContainerId, known: Option<Container>) -> Result<()> {
        let entered = match self.describe(id, known.as_ref()).await {
            Ok(Some(description)) => self.sealed(id, description, known).await?,
            Ok(None) => self.unsealed(id, known).await?,
            Err(error) => {
                let warning =
                    error.clone().context(format_args!("container {id} could not be read"));
                if error.is(ErrorKind::Corrupt) {
                    self.problem(warning)
                } else {
                    self.unreachable(warning)
                }
                None
            }
        };
        if let Some(row) = entered {
            self.found.containers += 1;
            self.found.objects += row.objects;
            self.superseded.extend(&row.supersedes);
            self.observer.report(row);
        }
        Ok(())
    }

    fn is_foreign(&mut self, id: ContainerId, table: &Table) -> bool {
        let other =
            table.origin.as_ref().map(|origin| origin.store).filter(|&store| store != self.store);
        other
            .inspect(|store| {
                self.problem(format_args!(
                    "container {id} belongs to another store, {store}: move it away"
                ))
            })
            .is_some()
    }

    async fn sealed(
        &mut self,
        id: ContainerId,
        description: Description,
        known: Option<Container>,
    ) -> Result<Option<Container>> {
        let Description { mut table, seal, size, sha256, complete, corrupt_on } = description;
        if self.is_foreign(id, &table) {
            return Ok(None);
        }
        self.corrupt.extend(corrupt_on.into_iter().map(|tier| (id, tier)));
        let mut projection = Projection::new(self.index);
        projection.records(&table.records).await?;
        let mut batch = projection.into_batch().await?;
        let own: BTreeSet<_> = table.objects.iter().map(|object| object.id).collect();
        let indexed = self.index.objects_in(id).await?;
        batch
            .changes
            .extend(transactions(&indexed).into_iter().map(|tx| PARTS.unset(part_key(tx, id))));
        let others = indexed.into_iter().filter(|object| !own.contains(&object.id));
        if complete {
            batch.changes.extend(others.map(|object| Change::DeleteObject(object.id)));
        } else {
            self.problem(format_args!("container {id} has no intact tail, so its journals were read: run `dal audit` and `dal repair`"));
            table.objects.extend(others);
        }

        let mut row = known.unwrap_or(Container { id, ..Container::default() });
        batch.changes.push(Change::DeleteCurrent(row.node, id));
        batch.changes.extend(noted::clear(self.index, id).await?);
        let elsewhere = row.state == ContainerState::Sealed
            && row.node != self.node
            && self.index.get(NODES, row.node).await?.is_some();
        row.node = table.origin.as_ref().map_or(row.node, |origin| origin.node);
        row.state = if elsewhere { ContainerState::Sealed } else { ContainerState::Preserved };
        if self.staged.contains_key(&id) {
            (row.state, row.node) = (ContainerState::Sealed, self.node);
        }
        (row.size, row.sha256) = (size, sha256);
        (row.sealed, row.previous) =
            seal.map_or((row.sealed, row.previous), |seal| (Some(seal.sealed), seal.previous));
        let unlisted: Vec<_> =
            self.copies(id).filter(|(medium, _)| row.copy_on(medium.id).is_none()).collect();
        unlisted.into_iter().for_each(|(medium, listed)| row.set_copy(listed_copy(medium, listed)));
        batch.changes.extend(table.objects.iter().cloned().map(Change::PutObject));
        self.enter(row, &table, batch).await.map(Some)
    }

    async fn unsealed(
        &mut self,
        id: ContainerId,
        known: Option<Container>,
    ) -> Result<Option<Container>> {
        let size = self.staged.get(&id).copied().unwrap_or(0);
        if let Some(row) = known.as_ref().filter(|row| row.is_sealed()) {
            self.problem(format_args!(
                "container {id} is damaged in staging, and no tier within reach has it"
            ));
            return Ok(Some(row.clone()));
        }
        let mut replay = Replay::whole(self.staging, self.node, id, size).await?;
        if self.is_foreign(id, &replay.scan.table)
            || known.is_none()
                && replay.scan.journals == 0
                && replay.scan.beyond != Beyond::Doubtful
        {
            return Ok(None);
        }
        let own: BTreeSet<_> = replay.scan.table.objects.iter().map(|object| object.id).collect();
        let indexed = self.index.objects_in(id).await?.into_iter();
        replay.scan.table.objects.extend(indexed.filter(|object| !own.contains(&object.id)));
        if replay.scan.damaged || replay.scan.beyond == Beyond::Doubtful || !replay.torn.is_empty()
        {
            self.problem(format_args!("container {id} is damaged in staging: `dal preserve` saves what it can, and sets the rest aside"));
        }
        let mut batch = replay.project(self.index).await?;
        let mut row = known.unwrap_or(Container { id, ..Container::default() });
        batch.changes.push(Change::DeleteCurrent(row.node, id));
        (row.state, row.node, row.size) =
            (ContainerState::Closed, self.node, row.size.max(replay.scan.end));
        self.enter(row, &replay.scan.table, batch).await.map(Some)
    }

    async fn enter(
        &mut self,
        mut row: Container,
        table: &Table,
        mut batch: Batch,
    ) -> Result<Container> {
        if table.origin.is_some() {
            row.supersedes = table.supersedes().to_vec();
        }
        row.objects = table.objects.len() as u64;
        row.bytes = table.objects.iter().map(|object| object.size).sum();
        self.newest =
            table.objects.iter().map(|object| object.id.into()).fold(self.newest, Ord::max);

        let purged = table.records.iter().filter_map(|record| match record {
            Record::Tombstone(tombstone) => tombstone.tx,
            _ => None,
        });
        let mut shares: BTreeMap<TxId, u64> = BTreeMap::new();
        table
            .objects
            .iter()
            .filter_map(|object| object.tx)
            .chain(purged)
            .for_each(|tx| *shares.entry(tx).or_default() += 1);
        let sealed = row.is_sealed();
        batch.changes.extend(
            shares
                .into_iter()
                .map(|(tx, objects)| FOUND.set(part_key(tx, row.id), &Share { objects, sealed })),
        );
        put_container(&mut batch, &mut row);
        // Now and then durable, since an embedded index holds on to space until it is.
        batch.durable = self.found.containers.is_multiple_of(16);
        self.index.apply(batch).await.map(|()| row)
    }

    /// Whether staging has a loose file that no record was found for.
    pub(super) async fn has_unknown_loose_files(&self) -> Result<bool> {
        let mut files = self.staging.backend.list(&LOOSE.key());
        while let Some(entry) = files.try_next().await? {
            if let Some(id) = keys::id_of(&entry.key, "")
                && self.index.object(id).await?.is_none()
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
