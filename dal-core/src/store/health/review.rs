//! The reads that health needs beyond the checks of copies: of staging, and of objects in pieces.

use std::collections::BTreeSet;

use futures::TryStreamExt;

use crate::backend::Batch;
use crate::error::if_found;
use crate::format::assemble::has_in_pieces;
use crate::format::keys::tier::TAR;
use crate::format::object::has_table;
use crate::format::record::Facts;
use crate::store::checks::Recorder;
use crate::store::index::spaces::{FACTS, Space};
use crate::store::read::Catalog;
use crate::{CheckMethod, CheckResult, Container, ContainerId, ContainerState, Error, Result};

/// By node: its staging has been searched for damage that release 1 met and did not record.
const REVIEWED: Space<bool> = Space::new("health-reviewed");

impl Recorder {
    /// Records which of the objects that every copy has damaged can be put together from them.
    pub(crate) async fn look_for_pieces(&self, id: ContainerId) -> Result<()> {
        let (assessor, row) = (&self.assessor, self.index.known_container(id).await?);
        let condition = assessor.condition(&row).await?;
        let (wanted, key) = (condition.in_pieces_at_best(), condition.pieced_key(id));
        let Some(journal) = self.journal.as_ref().filter(|_| !wanted.is_empty()) else {
            return Ok(());
        };
        let media = assessor.tiers.media();
        let on_tiers = media.iter().filter_map(|tier| Some(tier.configured().ok()?.file(id, TAR)));
        let staged = row.is_staged().then(|| assessor.staging.container(id));
        let copies: Vec<_> = on_tiers.chain(staged).collect();

        let mut pieced = BTreeSet::new();
        for object in self.index.objects_in(id).await? {
            if wanted.contains(&object.id) && has_in_pieces(&object, copies.clone()).await {
                pieced.insert(object.id);
            }
        }
        if pieced.is_empty() || self.index.get(FACTS, &key).await?.is_some() {
            return Ok(());
        }
        journal.append(Facts::one(key, &pieced)).await
    }

    /// Reads the objects of a container in this node's staging, and records the result if it is news.
    pub(crate) async fn check_staged(&self, row: &Container, who: &str) -> Result<()> {
        let (assessor, catalog) = (&self.assessor, Catalog { index: self.index.clone() });
        let known = assessor.condition(row).await?;
        let mut objects = self.index.objects_in(row.id).await?;
        objects.retain(|object| !known.remains.contains_key(&object.id));
        // A file that is gone needs no record, and may come back.
        let Some(broken) = if_found(assessor.staging.broken(row.id, &objects).await)? else {
            return Ok(());
        };
        let mut damaged = BTreeSet::new();
        for id in broken {
            // It may have been rolled back, purged or preserved meanwhile.
            let is_here = |at: &Container| at.id == row.id && at.is_staged();
            if catalog.locate(id).await.is_ok_and(|at| is_here(&at.container)) {
                damaged.insert(id);
            }
        }
        if known.damaged_on(None) == Some(&damaged) {
            return Ok(());
        }
        let check = self.check(row, None, CheckMethod::Object, who);
        let cause = Error::corrupt(format!("objects in it are damaged: {}", damaged.len()));
        let check =
            if damaged.is_empty() { check } else { check.failed(CheckResult::Corrupt, &cause) };
        self.record(check, damaged.into_iter().collect()).await
    }

    /// Once on each node: records what release 1 could have known, and left no record of.
    pub(crate) async fn review_once(&self, who: &str) -> Result<()> {
        let node = self.assessor.node;
        if self.index.get(REVIEWED, node).await?.is_some() {
            return Ok(());
        }
        let mut rows = self.index.containers();
        while let Some(row) = rows.try_next().await? {
            if row.state == ContainerState::Preserved && self.has_large_losses(&row).await? {
                self.look_for_pieces(row.id).await?;
            } else if row.node == node && self.may_have_been_left(&row).await? {
                self.check_staged(&row, who).await?;
            }
        }
        self.index.apply(Batch::default().with(REVIEWED.set(node, &true))).await
    }

    /// Whether an object that looks lost has several blocks, so that a read may have pieced it together.
    async fn has_large_losses(&self, row: &Container) -> Result<bool> {
        if row.copies.iter().any(|copy| row.counts_on(copy.tier_id)) {
            return Ok(false);
        }
        let objects = self.index.objects_in(row.id).await?;
        Ok(objects.iter().any(|object| has_table(object.size)))
    }

    /// A preserve leaves damaged objects in a container of their own, or where all are damaged.
    async fn may_have_been_left(&self, row: &Container) -> Result<bool> {
        if row.state != ContainerState::Closed || !row.supersedes.is_empty() {
            return Ok(row.state == ContainerState::Closed);
        }
        let first = self.index.object_page(row.id, None, 1).await?;
        let broken = if_found(self.assessor.staging.broken(row.id, &first).await)?;
        Ok(broken.is_some_and(|broken| !broken.is_empty()))
    }
}
