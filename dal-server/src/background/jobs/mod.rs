//! Jobs: long work that goes on whether or not its caller waits.
//!
//! Each has a row in the index, so any node can tell of it. Its progress and its output are in the
//! process that runs it.

mod kinds;
mod purge;
mod request;
mod run;
mod task;

use std::{collections::BTreeMap, sync::Arc};

use dal_core::{Error, ErrorKind, Repository, Result, Values};
use futures::TryStreamExt;
use parking_lot::Mutex;
use run::Run;
pub(crate) use task::Task;
use task::{Lane, Worker};
use tokio::task::JoinSet;
use uuid::Uuid;

use crate::access::Access::Whole;
use crate::client::Peers;
use crate::metrics::Metrics;
use crate::wire::jobs::{Job, JobState, Output};
use crate::wire::{Answer, Problem};
use crate::{Caller, error};

/// The most jobs that may be queued or running on one node.
const MAX_WAITING: usize = 256;
/// The ended jobs whose output is kept.
const OUTPUTS_KEPT: usize = 256;
/// The jobs whose rows are kept.
const ROWS_KEPT: usize = 1000;

/// Sorts the newest first.
fn key(id: Uuid) -> String {
    format!("{:032x}", !id.as_u128())
}

pub(crate) struct Jobs {
    repository: Repository,
    peers: Peers,
    metrics: Arc<Metrics>,
    rows: Values<Job>,
    runs: Mutex<BTreeMap<Uuid, Arc<Run>>>,
    tasks: Mutex<JoinSet<()>>,
    lanes: [tokio::sync::Mutex<()>; Lane::COUNT],
}

impl Jobs {
    /// Ends the rows of the jobs that this node's last process left.
    pub(crate) async fn start(
        repository: &Repository,
        peers: Peers,
        metrics: Arc<Metrics>,
    ) -> Arc<Self> {
        let store = repository.store();
        let jobs = Arc::new(Self {
            repository: repository.clone(),
            peers,
            metrics,
            rows: store.values("job"),
            runs: Mutex::default(),
            tasks: Mutex::default(),
            lanes: Default::default(),
        });
        for job in jobs.newest(ROWS_KEPT).await.unwrap_or_default() {
            if job.node == store.node() && job.ended.is_none() {
                let stopped = error(
                    ErrorKind::Other,
                    "the server stopped before the job ended: start it again",
                );
                jobs.save(&job.end(Err(stopped), store.now())).await;
            }
        }
        jobs
    }

    pub(crate) async fn stop(&self) {
        let mut tasks = std::mem::take(&mut *self.tasks.lock());
        tasks.shutdown().await;
    }

    /// A job runs even if its row cannot be written, since a preserve may be what frees the disk.
    async fn save(&self, job: &Job) {
        if let Err(error) = self.rows.set(&key(job.id), job).await {
            tracing::warn!("could not note the state of job {}: {error}", job.id);
        }
    }

    /// Starts a job, if the caller's role allows its kind.
    pub(crate) async fn submit(self: &Arc<Self>, caller: &Caller, task: Task) -> Answer<Arc<Run>> {
        Whole(task.role).admit(caller)?;
        let worker = Worker {
            repository: caller.view_of(&self.repository),
            caller: caller.clone(),
            peers: self.peers.clone(),
        };
        let run = self.admit(Job {
            reason: task.reason.clone(),
            ..Job::queued(task.kind, worker.repository.store())
        })?;
        let (saved, is_saved) = tokio::sync::oneshot::channel();
        self.spawn({
            let jobs = self.clone();
            let run = run.clone();
            async move {
                jobs.save(&run.job()).await;
                let _ = saved.send(());
                jobs.carry_out(task, worker, &run).await;
            }
        });
        // Once the caller has its id, any node must know it.
        let _ = is_saved.await;
        Ok(run)
    }

    fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        let mut tasks = self.tasks.lock();
        while tasks.try_join_next().is_some() {}
        tasks.spawn(work);
    }

    fn admit(&self, job: Job) -> Answer<Arc<Run>> {
        let mut runs = self.runs.lock();
        let ended: Vec<_> =
            runs.iter().filter(|(_, run)| run.job().ended.is_some()).map(|(&id, _)| id).collect();
        if runs.len() - ended.len() >= MAX_WAITING {
            return Err(Problem::busy(format!(
                "the limit of {MAX_WAITING} waiting jobs is reached: try again"
            )));
        }
        ended.iter().rev().skip(OUTPUTS_KEPT).for_each(|id| drop(runs.remove(id)));
        Ok(runs.entry(job.id).or_insert(Arc::new(Run::new(job))).clone())
    }

    async fn carry_out(&self, task: Task, worker: Worker, run: &Arc<Run>) {
        let _turn = self.lanes[task.lane as usize].lock().await;
        run.set(Job { state: JobState::Running, ..run.job() });
        let outcome = (task.work)(worker, run.clone()).await;
        let job = run.job().end(outcome, self.repository.store().now());
        self.metrics.count_run(&job.kind, job.state == JobState::Done);
        self.save(&job).await;
        run.set(job);
    }

    fn run(&self, id: Uuid) -> Option<Arc<Run>> {
        self.runs.lock().get(&id).cloned()
    }

    async fn row(&self, id: Uuid) -> Result<Job> {
        self.rows
            .get(&key(id))
            .await?
            .ok_or_else(|| error(ErrorKind::NotFound, format!("there is no job {id}")))
    }

    fn elsewhere(job: &Job) -> Error {
        error(ErrorKind::Unreachable, format!("job {} is on node {}", job.id, job.node))
            .for_node(job.node)
    }

    /// Of another node's job, that has no progress.
    pub(crate) async fn last_known(&self, id: Uuid) -> Result<Job> {
        match self.run(id) {
            Some(run) => Ok(run.job()),
            None => self.row(id).await,
        }
    }

    pub(crate) async fn get(&self, id: Uuid) -> Result<Job> {
        if let Some(run) = self.run(id) {
            return Ok(run.job());
        }
        match self.row(id).await? {
            job if job.ended.is_none() && job.node != self.repository.store().node() => {
                Err(Self::elsewhere(&job))
            }
            job => Ok(job),
        }
    }

    pub(crate) async fn output(&self, id: Uuid, after: u64) -> Result<Output> {
        if let Some(run) = self.run(id) {
            return run.output(after).await;
        }
        match self.row(id).await? {
            job if job.node != self.repository.store().node() => Err(Self::elsewhere(&job)),
            job if job.state == JobState::Failed => {
                Ok(Output { job, lines: Vec::new(), next: after })
            }
            _ => {
                Err(error(ErrorKind::NotFound, format!("the output of job {id} is no longer kept")))
            }
        }
    }

    pub(crate) async fn newest(&self, limit: usize) -> Result<Vec<Job>> {
        let rows = self.rows.page("", None, limit).await?.into_iter();
        Ok(rows.map(|(_, row)| self.run(row.id).map_or(row, |run| run.job())).collect())
    }

    pub(crate) async fn forget_old(&self) -> Result<()> {
        let (mut rows, mut seen) = (self.rows.scan(""), 0);
        while let Some((key, _)) = rows.try_next().await? {
            seen += 1;
            if seen > ROWS_KEPT {
                self.rows.remove(&key).await?;
            }
        }
        Ok(())
    }
}
