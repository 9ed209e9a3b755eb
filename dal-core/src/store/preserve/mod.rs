//! Preserving: close, seal, copy, read back, record, free staging.

mod carry;
mod copy;
mod erase;
mod finish;
mod inventory;
mod original;
mod pack;
mod replace;
mod rescue;
mod rewrite;
mod salvage;
mod seal;
mod sink;
mod sort;
mod sources;
mod spares;
mod stream;
mod sweep;
mod switch;
mod untangle;
mod upload;

pub(crate) use copy::Copier;
use futures::{StreamExt, TryStreamExt};
pub(crate) use inventory::{Inventory, Listed, Survey};
pub(crate) use original::Original;
pub(crate) use pack::pack_closed;
pub(crate) use rewrite::{Edits, Rewriter};
pub(crate) use seal::Sealer;
use serde::{Deserialize, Serialize};
pub(crate) use sources::Source;
pub(crate) use spares::Spares;
pub(crate) use sweep::Sweeper;
pub(crate) use untangle::tangled;

use super::gate::Verdict;
use super::glance::{Glance, Recent};
use super::health::WAY_ON;
use super::index::{Index, lineage::is_tangled, noted, spaces::GIVEN_UP, summaries};
use super::staging::Staging;
use super::tiers::Tiers;
use super::write::{Journal, Transactions};
use crate::backend::Batch;
use crate::{
    Container, ContainerId, ContainerState, Error, ErrorKind, Object, Observer, Progress, Result,
};

/// Containers that are under way at once, so that one is sealed and hashed while another waits for a disk.
const AT_ONCE: usize = 2;

const TOO_FEW_TIERS: &str = "too few preservation tiers are in use: run `dal tier add`";

/// What to preserve.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PreserveOptions {
    /// Leave the containers open that are neither full nor past a closing time.
    pub only_due: bool,
}

/// What a run preserved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Preserved {
    /// Containers that left staging.
    pub containers: u64,
    /// The objects in them.
    pub objects: u64,
    /// The sum of those objects' sizes.
    pub bytes: u64,
    /// Containers that wait in staging for a transaction to be decided.
    pub waiting: u64,
}

pub(crate) struct Preserver<'a> {
    pub(crate) index: &'a Index,
    pub(crate) staging: &'a Staging,
    pub(crate) tiers: &'a Tiers,
    pub(crate) journal: &'a std::sync::Arc<Journal>,
    pub(crate) transactions: &'a Transactions,
    pub(crate) sealer: Sealer<'a>,
    pub(crate) rewriter: Rewriter<'a>,
    pub(crate) copier: Copier<'a>,
    pub(crate) sweeper: Sweeper<'a>,
    /// Held while a container is sealed or rewritten: each tail names the one before, and a table is large.
    pub(crate) sealing: tokio::sync::Mutex<()>,
}

/// One run's results so far.
pub(crate) struct Run<'a> {
    observer: &'a Observer<Container>,
    preserved: Preserved,
    /// Objects whose only bytes are damaged. They stay in staging.
    damaged: Vec<Object>,
}

impl<'a> Run<'a> {
    pub(crate) fn new(observer: &'a Observer<Container>) -> Self {
        Self { observer, preserved: Preserved::default(), damaged: Vec::new() }
    }

    fn absorb(&mut self, part: Run<'_>) {
        let (sum, part_sum) = (&mut self.preserved, part.preserved);
        sum.containers += part_sum.containers;
        sum.objects += part_sum.objects;
        sum.bytes += part_sum.bytes;
        sum.waiting += part_sum.waiting;
        self.damaged.extend(part.damaged);
    }
}

impl Preserver<'_> {
    /// Makes sure that it is safe to begin. Gives what the tiers hold.
    pub(crate) async fn survey(&self) -> Result<Survey> {
        self.sweeper.tidy_staging().await?;
        self.require_safe(Survey::take(self.index, self.tiers).await?).await
    }

    /// The same, except that it lists only what is recent in a large store. Repairs, purges and audits list all.
    pub(crate) async fn glance(&self) -> Result<(Glance, Survey)> {
        if !summaries::are_kept(self.index).await? {
            return Ok((Glance::default(), self.survey().await?));
        }
        self.sweeper.tidy_staging().await?;
        let recent = Recent::of(self.index, self.copier.ids.now()).await?;
        let (glance, survey) =
            Glance::take(self.index, self.tiers, self.tiers.media(), &recent).await?;
        Ok((glance, self.require_safe(survey).await?))
    }

    async fn require_safe(&self, survey: Survey) -> Result<Survey> {
        self.tiers.require_writer()?;
        survey.require_current_index(self.index, self.tiers).await.map(|()| survey)
    }

    /// Does what earlier runs and purges, of any node, had to leave undone on the tiers.
    pub(crate) async fn catch_up(
        &self,
        survey: &Survey,
        observer: &Observer<Container>,
    ) -> Result<()> {
        self.copier.fill_gaps(survey, observer).await?;
        self.sweeper.delete_superseded(survey, |warning| observer.warn(warning)).await.map(drop)
    }

    /// Preserves what is in this node's staging.
    pub(crate) async fn run(
        &self,
        options: PreserveOptions,
        observer: &Observer<Container>,
    ) -> Result<Preserved> {
        for expired in self.transactions.expire(false).await? {
            observer.warn(format_args!("transaction {} expired, and was rolled back", expired.id));
        }
        self.rescue_records().await?;
        self.journal.close_containers(|id| !options.only_due || self.journal.is_due(id)).await?;
        self.index.sync().await?;

        self.make_room(observer.progress()).await?;

        let (mut run, mut failures) = (Run::new(observer), Vec::new());
        let staged = self.staged(&mut run).await?;
        let (mut cramped, mut finished) = (
            Vec::new(),
            futures::stream::iter(staged)
                .map(|id| self.finish_alone(id, observer))
                .buffered(AT_ONCE),
        );
        while let Some((id, part, outcome)) = finished.next().await {
            run.absorb(part);
            match outcome {
                Err(error) if error.is(ErrorKind::Full) => cramped.push(id),
                outcome => failures.extend(outcome.err().map(|error| (id, error))),
            }
        }
        // The others have freed some room by now.
        for id in cramped {
            failures.extend(self.finish(id, &mut run).await.err().map(|error| (id, error)));
        }
        self.sweeper.tidy_staging().await?;
        failures.extend(self.sweeper.left_in_staging().await?);
        self.sweeper.sweep_loose(failures.is_empty() && run.preserved.waiting == 0).await?;
        conclude(run, failures)
    }

    /// Removes the files that the index has moved on from. One may wait for a container that a rebuild
    /// found on too few tiers, which gets its copies here. What still stays is reported at the end.
    pub(crate) async fn make_room(&self, progress: &Progress) -> Result<()> {
        for (_, outcome) in self.sweeper.sweep_staged().await? {
            let Ok(Verdict::WaitsFor(id)) = outcome else { continue };
            let row = self.index.known_container(id).await?;
            if row.state == ContainerState::Preserved && !is_tangled(self.index, id).await? {
                self.copier.replicate(&row, &self.copier.lacking(&row), progress).await?;
            }
        }
        Ok(())
    }

    /// Journals again what only the index still has of containers that a rebuild found nowhere.
    async fn rescue_records(&self) -> Result<()> {
        let mut given_up = self.index.scan(GIVEN_UP, "");
        while let Some((_, id)) = given_up.try_next().await? {
            for record in noted::lost(self.index, id, &[]).await? {
                self.journal.append(record).await?;
            }
            let changes = noted::clear(self.index, id).await?;
            self.index.apply(Batch { changes, ..Batch::default() }).await?;
        }
        Ok(())
    }

    /// This node's containers that are closed or sealed, whether or not their files are there.
    async fn staged(&self, run: &mut Run<'_>) -> Result<Vec<ContainerId>> {
        let (files, passes) =
            (self.staging.containers().await?, 2 * self.tiers.media().len() as u64);
        let has_no_file = |summary: &summaries::Summary| !files.keys().any(|&id| summary.spans(id));
        let mut rows = summaries::rows_unless(self.index, has_no_file);
        let mut staged = Vec::new();
        while let Some(row) = rows.try_next().await? {
            let ours =
                files.contains_key(&row.id) || row.is_staged() && row.node == self.journal.node;
            let is_due = match row.state {
                ContainerState::Open | ContainerState::Superseded => false,
                ContainerState::Preserved => ours && !is_tangled(self.index, row.id).await?,
                _ => ours,
            };
            if is_due {
                run.observer
                    .progress()
                    .expect(row.size * (passes + u64::from(row.state == ContainerState::Closed)));
                staged.push(row.id);
            }
        }
        Ok(staged)
    }

    async fn finish_alone<'o>(
        &self,
        id: ContainerId,
        observer: &'o Observer<Container>,
    ) -> (ContainerId, Run<'o>, Result<()>) {
        let mut run = Run::new(observer);
        let outcome = self.finish(id, &mut run).await;
        (id, run, outcome)
    }
}

fn conclude(run: Run<'_>, mut failures: Vec<(ContainerId, Error)>) -> Result<Preserved> {
    for Object { id, name, .. } in &run.damaged {
        run.observer.warn(format_args!(
            "{name} ({id}) is damaged in staging, and has no other copy: {WAY_ON}"
        ));
    }
    let count = failures.len();
    if let Some((id, last)) = failures.pop() {
        let others =
            failures.into_iter().filter(|(_, error)| error.to_string() != last.to_string());
        others.for_each(|(id, error)| {
            run.observer.warn(error.context(format_args!("container {id}")))
        });
        return Err(match count {
            1 => {
                last.context(format_args!("container {id} is not preserved, and staging keeps it"))
            }
            _ => last.context(format_args!(
                "{count} containers are not preserved, and staging keeps them"
            )),
        });
    }
    match run.damaged.len() {
        0 => Ok(run.preserved),
        count => Err(Error::corrupt(format!(
            "everything intact is preserved, but staging has damaged objects: {count}"
        ))),
    }
}
