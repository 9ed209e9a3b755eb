//! An index that loses its newest batches unless they were durable, as an embedded one does.

use std::sync::Arc;

use dal_backends::memory::MemoryIndex;
use dal_core::backend::{Batch, IndexStore, NameQuery, ValueQuery, async_trait};
use dal_core::{
    Check, CheckId, Container, ContainerId, CurrentContainer, Error, ErrorKind, NodeId, Object,
    ObjectId, Result, Subject,
};
use futures::FutureExt;
use parking_lot::Mutex;

use super::World;

#[derive(Clone)]
pub(crate) struct SimIndex {
    world: World,
    process: u64,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    rows: MemoryIndex,
    batches: Vec<Batch>,
    /// How many of the batches survive anything.
    durable: usize,
    disconnected: bool,
    containers_read: usize,
}

impl State {
    fn of(batches: &[Batch]) -> Self {
        let rows = MemoryIndex::default();
        batches.iter().for_each(|batch| rows.apply(batch.clone()).now_or_never().unwrap().unwrap());
        Self { rows, batches: batches.to_vec(), durable: batches.len(), ..Self::default() }
    }
}

impl SimIndex {
    pub(crate) fn new(world: &World) -> Self {
        Self { world: world.clone(), process: 0, state: Arc::default() }
    }

    pub(crate) fn for_process(&self) -> Arc<Self> {
        Arc::new(Self { process: self.world.process(), ..self.clone() })
    }

    /// A backup, which shares nothing with the original.
    pub(crate) fn snapshot(&self) -> Self {
        Self { state: Arc::new(Mutex::new(State::of(&self.state.lock().batches))), ..self.clone() }
    }

    /// Keeps the durable batches and, unless `all_it_can`, any number of the others.
    pub(crate) fn lose_unsynced(&self, all_it_can: bool) {
        let (mut state, mut random) = (self.state.lock(), self.world.fork());
        let kept = if all_it_can || random.bool() {
            state.durable
        } else {
            random.usize(state.durable..=state.batches.len())
        };
        *state = State::of(&state.batches[..kept]);
    }

    /// The rows of containers that were read in pages since the last call.
    pub(crate) fn take_containers_read(&self) -> usize {
        std::mem::take(&mut self.state.lock().containers_read)
    }

    /// The rows themselves, past every fault.
    pub(crate) fn rows(&self) -> MemoryIndex {
        self.state.lock().rows.clone()
    }

    /// Half of all failures also cost the connection.
    fn answer(&self, answer: Result<()>) -> Result<()> {
        if answer.is_err() && self.process == self.world.process() && self.world.fork().bool() {
            self.state.lock().disconnected = true;
        }
        answer
    }

    fn connected(&self) -> Result<MemoryIndex> {
        if self.is_connected() {
            Ok(self.rows())
        } else {
            Err(Error::new(ErrorKind::Unreachable, "the index is not open"))
        }
    }

    async fn read(&self) -> Result<MemoryIndex> {
        self.answer(self.world.call(self.process).await.answer)?;
        self.connected()
    }
}

#[async_trait]
impl IndexStore for SimIndex {
    async fn connect(&self) -> Result<()> {
        self.world.call(self.process).await.answer?;
        if !self.is_connected() {
            self.lose_unsynced(false);
        }
        Ok(())
    }

    fn is_connected(&self) -> bool {
        !self.state.lock().disconnected
    }

    async fn apply(&self, batch: Batch) -> Result<()> {
        let fate = self.world.call(self.process).await;
        let rows = self.connected()?;
        if fate.takes_effect {
            rows.apply(batch.clone()).await?;
            let mut state = self.state.lock();
            let durable = batch.durable && fate.answer.is_ok();
            state.batches.push(batch);
            state.durable = if durable { state.batches.len() } else { state.durable };
        }
        self.answer(fate.answer)
    }

    async fn object(&self, id: ObjectId) -> Result<Option<Object>> {
        self.read().await?.object(id).await
    }

    async fn objects_by_name(&self, query: NameQuery) -> Result<Vec<Object>> {
        self.read().await?.objects_by_name(query).await
    }

    async fn objects_in(
        &self,
        id: ContainerId,
        after: Option<ObjectId>,
        limit: usize,
    ) -> Result<Vec<Object>> {
        self.read().await?.objects_in(id, after, limit).await
    }

    async fn container(&self, id: ContainerId) -> Result<Option<Container>> {
        self.read().await?.container(id).await
    }

    async fn containers(&self, after: Option<ContainerId>, limit: usize) -> Result<Vec<Container>> {
        let rows = self.read().await?.containers(after, limit).await?;
        self.state.lock().containers_read += rows.len();
        Ok(rows)
    }

    async fn current_containers(&self, node: NodeId) -> Result<Vec<CurrentContainer>> {
        self.read().await?.current_containers(node).await
    }

    async fn checks(
        &self,
        subject: Subject,
        after: Option<CheckId>,
        limit: usize,
    ) -> Result<Vec<Check>> {
        self.read().await?.checks(subject, after, limit).await
    }

    async fn value(&self, space: &str, key: &str) -> Result<Option<Vec<u8>>> {
        self.read().await?.value(space, key).await
    }

    async fn values(&self, query: ValueQuery) -> Result<Vec<(String, Vec<u8>)>> {
        self.read().await?.values(query).await
    }
}
