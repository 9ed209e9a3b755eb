//! Summaries of runs of containers, so that a large store is looked over without reading every row.
//!
//! A summary is only a short cut. Each change of a container's row leaves a mark in the same batch,
//! and a summary with a mark in its run is not used until it has been made anew.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::{Bound, RangeBounds};

use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Index;
use super::spaces::Space;
use crate::backend::{Batch, Change};
use crate::{Container, ContainerId, ContainerState, CopyState, ErrorKind, Result, TierId};

/// By the last container of its run.
const SUMMARIES: Space<Summary> = Space::new("summary");
/// By container: the revision of a row that has changed since it was summarised.
const CHANGED: Space<u64> = Space::new("summary-lacks");
/// The one key is empty. It grows with each summary, so that of two nodes only one writes it.
const EDITION: Space<u64> = Space::new("summary-edition");

/// With more unsettled rows than this, reading the whole run is quicker.
const FEW: usize = 16;

type Marks = BTreeMap<ContainerId, u64>;

/// The containers after one id, and up to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Run {
    after: Option<ContainerId>,
    last: ContainerId,
}

/// What a run of containers comes to. The figures leave out the [unsettled](is_settled) ones.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Summary {
    run: Run,
    unsettled: Vec<ContainerId>,
    /// The preserved ones.
    pub(crate) containers: u64,
    pub(crate) objects: u64,
    pub(crate) bytes: u64,
    pub(crate) newest: Option<ContainerId>,
    copies: BTreeMap<TierId, Copies>,
    /// Containers that one of them names as the one before it, and that had no row.
    pub(crate) gaps: Vec<ContainerId>,
}

/// One tier's copies of a run. All of them count.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Copies {
    pub(crate) count: u64,
    pub(crate) bytes: u64,
    pub(crate) oldest_check: Timestamp,
    pub(crate) newest_check: Timestamp,
}

/// One step of a pass over all containers.
pub(crate) enum Sifted {
    Row(Container),
    Settled(Summary),
}

/// Whether nothing is left to do for it, as far as its row tells.
fn is_settled(row: &Container) -> bool {
    match row.state {
        ContainerState::Preserved => {
            !row.is_unread() && row.copies.iter().all(|copy| copy.state == CopyState::Ok)
        }
        ContainerState::Superseded => row.copies.is_empty(),
        _ => false,
    }
}

impl Run {
    fn bounds(self) -> (Bound<ContainerId>, Bound<ContainerId>) {
        (self.after.map_or(Unbounded, Excluded), Included(self.last))
    }

    /// It reads only as many rows as the run is likely to have.
    fn rows(self, index: &Index) -> BoxStream<'_, Result<Container>> {
        const AT_ONCE: usize = 128;
        Box::pin(async_stream::try_stream! {
            let mut after = self.after;
            while after < Some(self.last) {
                let page = index.container_page(after, AT_ONCE).await?;
                after = page.last().map(|row| row.id).or(Some(self.last));
                for row in page.into_iter().take_while(|row| row.id <= self.last) {
                    yield row;
                }
            }
        })
    }
}

impl Summary {
    async fn of(index: &Index, run: Run) -> Result<Self> {
        let mut summary = Self {
            run,
            unsettled: Vec::new(),
            containers: 0,
            objects: 0,
            bytes: 0,
            newest: None,
            copies: BTreeMap::new(),
            gaps: Vec::new(),
        };
        let rows: Vec<_> = run.rows(index).try_collect().await?;
        for row in &rows {
            if !is_settled(row) {
                summary.unsettled.push(row.id);
                continue;
            }
            summary.newest = Some(row.id);
            if row.state == ContainerState::Superseded {
                continue;
            }
            summary.add(row);
            if let Some(previous) = row.previous
                && rows.binary_search_by_key(&previous, |row| row.id).is_err()
                && index.container(previous).await?.is_none()
            {
                summary.gaps.push(previous);
            }
        }
        Ok(summary)
    }

    fn add(&mut self, row: &Container) {
        self.containers += 1;
        self.objects += row.objects;
        self.bytes += row.bytes;
        for copy in &row.copies {
            let copies = self.copies.entry(copy.tier_id).or_insert(Copies {
                count: 0,
                bytes: 0,
                oldest_check: copy.checked,
                newest_check: copy.checked,
            });
            copies.count += 1;
            copies.bytes += row.size;
            copies.oldest_check = copies.oldest_check.min(copy.checked);
            copies.newest_check = copies.newest_check.max(copy.checked);
        }
    }

    pub(crate) fn spans(&self, id: ContainerId) -> bool {
        self.run.bounds().contains(&id)
    }

    pub(crate) fn copies_on(&self, tier: TierId) -> Option<Copies> {
        self.copies.get(&tier).copied()
    }

    /// Whether each of its preserved containers has a copy on the tier.
    pub(crate) fn is_all_on(&self, tier: TierId) -> bool {
        self.copies_on(tier).map_or(0, |copies| copies.count) == self.containers
    }

    /// Whether it still holds, and follows the run that ended at `after`.
    fn is_current(&self, after: Option<ContainerId>, marks: &Marks) -> bool {
        self.run.after == after && marks.range(self.run.bounds()).next().is_none()
    }
}

/// Adds the marks for a batch's rows. An open container is unsettled however it grows.
pub(super) fn mark(batch: &mut Batch) {
    let marks = batch.changes.iter().filter_map(|change| match change {
        Change::PutContainer(row) if row.state != ContainerState::Open || row.revision <= 1 => {
            Some(CHANGED.set(row.id, &row.revision))
        }
        _ => None,
    });
    let marks: Vec<_> = marks.collect();
    batch.changes.extend(marks);
}

async fn marks(index: &Index) -> Result<Marks> {
    let parsed = async |(id, revision): (String, u64)| Ok((id.parse()?, revision));
    index.scan(CHANGED, "").and_then(parsed).try_collect().await
}

/// Whether the store has ever been large enough for one.
pub(crate) async fn are_kept(index: &Index) -> Result<bool> {
    Ok(index.get(EDITION, "").await?.is_some())
}

/// Every container, with the rows in order of id. A summary that `suffices` stands for its settled ones.
pub(crate) fn sift<'a>(
    index: &'a Index,
    suffices: impl Fn(&Summary) -> bool + Send + 'a,
) -> BoxStream<'a, Result<Sifted>> {
    Box::pin(async_stream::try_stream! {
        let mut after = None;
        if are_kept(index).await? {
            // The marks come first, since they go in the batch that brings the next summary.
            let marks = marks(index).await?;
            let mut summaries = index.scan(SUMMARIES, "");
            while let Some((_, summary)) = summaries.try_next().await? {
                let run = Run { after, last: summary.run.last };
                let is_usable = summary.is_current(after, &marks) && summary.unsettled.len() <= FEW;
                if is_usable && suffices(&summary) {
                    for &id in &summary.unsettled {
                        yield Sifted::Row(index.known_container(id).await?);
                    }
                    yield Sifted::Settled(summary);
                } else {
                    for await row in run.rows(index) {
                        yield Sifted::Row(row?);
                    }
                }
                after = Some(run.last);
            }
        }
        for await row in index.containers_after(after) {
            yield Sifted::Row(row?);
        }
    })
}

/// The rows of a [`sift`], which has at least those that are not settled.
pub(crate) fn rows_unless<'a>(
    index: &'a Index,
    suffices: impl Fn(&Summary) -> bool + Send + 'a,
) -> BoxStream<'a, Result<Container>> {
    let row = |sifted| match sifted {
        Sifted::Row(row) => std::future::ready(Ok(Some(row))),
        Sifted::Settled(_) => std::future::ready(Ok(None)),
    };
    sift(index, suffices).try_filter_map(row).boxed()
}

/// Makes the summaries that are out of date, and one for each further `length` containers.
///
/// A failure only leaves the next pass more to read.
pub(crate) async fn refresh(index: &Index, length: usize) {
    match try_to_refresh(index, length.max(1)).await {
        Err(error) if !error.is(ErrorKind::Conflict) => {
            tracing::debug!("the containers are not all summarised: {error}");
        }
        _ => {}
    }
}

async fn try_to_refresh(index: &Index, length: usize) -> Result<()> {
    let edition = index.get(EDITION, "").await?;
    let mut writer = Writer { index, edition, marks: marks(index).await? };
    let mut after = None;
    let mut summaries = index.scan(SUMMARIES, "");
    while let Some((_, summary)) = summaries.try_next().await? {
        if !summary.is_current(after, &writer.marks) {
            writer.write(Run { after, last: summary.run.last }).await?;
        }
        after = Some(summary.run.last);
    }
    while let Some(last) = index.container_page(after, length).await?.get(length - 1) {
        writer.write(Run { after, last: last.id }).await?;
        after = Some(last.id);
    }
    Ok(())
}

struct Writer<'a> {
    index: &'a Index,
    edition: Option<u64>,
    /// As they were before any row was read.
    marks: Marks,
}

impl Writer<'_> {
    async fn write(&mut self, run: Run) -> Result<()> {
        let summary = Summary::of(self.index, run).await?;
        let next = self.edition.unwrap_or(0) + 1;
        let mut batch = Batch::default()
            .only_if(EDITION.is("", self.edition.as_ref()))
            .with(EDITION.set("", &next))
            .with(SUMMARIES.set(run.last, &summary));
        for (id, revision) in self.marks.range(run.bounds()) {
            batch.preconditions.push(CHANGED.is(id, Some(revision)));
            batch.changes.push(CHANGED.unset(id));
        }
        self.index.apply(batch).await?;
        self.edition = Some(next);
        Ok(())
    }
}

/// For a rebuild, which may put any row back to an earlier state.
pub(crate) async fn forget_all(index: &Index) -> Result<()> {
    index.clear(SUMMARIES).await
}
