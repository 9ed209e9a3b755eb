//! Start-up, and the same steps after a failure: replay the journals, then resume or close each
//! open container.

use std::collections::{BTreeMap, BTreeSet};

use futures::future::BoxFuture;

use super::Journal;
use super::lane::{Lane, Position};
use super::pool::Snapshot;
use super::replay::Replay;
use crate::backend::{Batch, Change};
use crate::format::{
    keys,
    scan::{Beyond, Scan},
};
use crate::store::gate;
use crate::store::index::{Index, spaces::GIVEN_UP};
use crate::store::staging::cut;
use crate::{ContainerId, ContainerState, Error, Result};

impl Journal {
    /// Makes sure that the index shows every acknowledged write. Call it before reading.
    pub(crate) async fn catch_up(&self) -> Result<()> {
        if self.index.is_behind() { self.settle().await } else { Ok(()) }
    }

    /// Also makes sure that the fate of every failed write is known. Call it before writing.
    pub(crate) async fn settle(&self) -> Result<()> {
        if self.is_unsettled() {
            self.settle_alone().await?;
        }
        Ok(())
    }

    fn is_unsettled(&self) -> bool {
        self.pool.needs_recovery() || self.index.is_behind()
    }

    /// Boxed, since every read and write would otherwise carry a recovery's state, and its code.
    fn settle_alone(&self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let _alone = self.gate.write().await;
            if !self.is_unsettled() {
                return Ok(());
            }
            match self.recover().await {
                // An index that ran out of room can reconnect in a way that needs none.
                Err(_) if !self.index.backend().is_connected() => self.recover().await,
                outcome => outcome,
            }
        })
    }

    async fn recover(&self) -> Result<()> {
        let lanes = self.pool.begin_recovery();
        let index = self.index.for_replay().await?;
        // Containers first: a rewrite makes its draft marker before its files.
        let files = self.staging.containers().await?;
        let drafts: BTreeSet<_> =
            self.staging.drafts().await?.into_iter().flat_map(|(_, ids)| ids).collect();
        let current = index.current_containers(self.node).await?.into_iter();
        let mut current: BTreeMap<_, _> = current.map(|row| (row.container, row)).collect();

        let mut resumed = Vec::new();
        for (&id, &size) in files.iter().filter(|(id, _)| !drafts.contains(id)) {
            let at = match (index.container(id).await?, current.remove(&id)) {
                (None, _) => Position::start(self.node, id),
                (Some(row), Some(current)) if row.state == ContainerState::Open => {
                    Position { row, current }
                }
                (Some(row), _)
                    if row.state == ContainerState::Superseded
                        && index.get(GIVEN_UP, id).await?.is_some() =>
                {
                    return Err(Error::refused(format!(
                        "container {id} is back in staging: run `dal rebuild`"
                    )));
                }
                _ => continue,
            };
            let at = self.recover_container(&index, &lanes, at, size).await;
            let at =
                at.map_err(|error| error.context(format_args!("recovering container {id}")))?;
            resumed.extend(at.map(|at| Lane::resume(at, &self.staging, &self.index)));
        }
        // These have no file. Once they are closed, `preserve` and `status` report them.
        for (id, current) in current.into_iter().filter(|(id, _)| !lanes.lent.contains_key(id)) {
            close(&index, Position { row: index.known_container(id).await?, current }).await?;
        }
        self.index.caught_up();
        self.pool.end_recovery(lanes, resumed);
        Ok(())
    }

    /// Gives where to resume, unless the container is closed, gone or in use.
    async fn recover_container(
        &self,
        index: &Index,
        lanes: &Snapshot,
        at: Position,
        size: u64,
    ) -> Result<Option<Position>> {
        let id = at.row.id;
        if let Some(&acknowledged) = lanes.lent.get(&id) {
            // A lane that was made for its holder has acknowledged its origin since it was lent.
            let limit = acknowledged.max(gate::first_group_end(&self.staging, id).await?);
            let replay = self.read_unseen(at, limit).await?;
            return enter(index, replay, true).await.map(|_| None);
        }
        let trusted = !lanes.abandoned.contains(&id);
        if size <= at.row.size && at.row.revision > 0 {
            return if trusted && size == at.row.size {
                Ok(Some(at))
            } else {
                close(index, at).await.map(|()| None)
            };
        }

        let key = keys::staging::container(id);
        let mut writer = self.staging.backend.reopen(&key).await?;
        // A killed process leaves writes that are not yet durable, and they are about to be shown.
        writer.sync().await?;
        let replay = self.read_unseen(at, size).await?;
        let scan = &replay.scan;
        if gate::remove_if_stillborn(&self.staging, id, size, scan).await? {
            return Ok(None);
        }
        // Where there is any doubt nothing is cut, and `preserve` sets those bytes aside.
        let certain = matches!(scan.beyond, Beyond::Nothing | Beyond::Unfinished)
            && scan.end > 0
            && (scan.journals > 0 || self.ends_at(id, scan.end, size).await?);
        if certain && size > scan.end {
            cut(writer.as_mut(), scan.end).await?;
        }
        let resume = trusted && certain && !scan.damaged && replay.torn.is_empty();
        Ok(Some(enter(index, replay, resume).await?).filter(|_| resume))
    }

    /// An index of another history can put a container's end in the midst of a journal or a tail.
    async fn ends_at(&self, id: ContainerId, end: u64, size: u64) -> Result<bool> {
        let whole = Scan::of(id, self.staging.container(id).uncached(), 0..size).await?;
        Ok(whole.end == end && whole.beyond != Beyond::Tail)
    }

    async fn read_unseen(&self, at: Position, limit: u64) -> Result<Replay> {
        let replay = Replay::read(&self.staging, at, limit).await?;
        if let Some(origin) = &replay.scan.table.origin {
            if origin.store != self.store {
                return Err(Error::refused(format!(
                    "it belongs to another store, {}",
                    origin.store
                )));
            }
            if !origin.supersedes.is_empty() || replay.scan.beyond == Beyond::Tail {
                return Err(Error::refused("the index is older than staging: run `dal rebuild`"));
            }
        }
        if let Some(newest) = replay.scan.table.objects.iter().map(|object| object.id).max() {
            self.ids.stay_above(newest);
        }
        Ok(replay)
    }
}

/// Indexes a replay, and closes its container in the same batch unless it stays open. Nothing may
/// ever follow a torn group, since only the last group is checked for tears.
async fn enter(index: &Index, mut replay: Replay, stays_open: bool) -> Result<Position> {
    if replay.scan.journals == 0 {
        return if stays_open {
            Ok(replay.at)
        } else {
            close(index, replay.at.clone()).await.map(|()| replay.at)
        };
    }
    let mut batch = replay.project(index).await?;
    let Replay { mut at, scan, .. } = replay;
    if !stays_open {
        at.row.state = ContainerState::Closed;
        batch.changes.push(Change::DeleteCurrent(at.current.node, at.row.id));
    }
    at.advance(scan.journals, scan.journal_bytes, scan.end, &mut batch);
    index.apply(batch).await.map(|()| at)
}

/// Not durable, so that it works on a full disk. `preserve` syncs the index before it seals.
async fn close(index: &Index, at: Position) -> Result<()> {
    let mut batch = Batch::default();
    at.close(&mut batch);
    index.apply(batch).await
}
