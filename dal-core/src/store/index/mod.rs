//! The store's view of its index: typed values, paging, and a guard against reading it half replayed.

pub(crate) mod corrections;
pub(crate) mod damage;
pub(crate) mod erased;
pub(crate) mod lineage;
pub(crate) mod noted;
pub(crate) mod prints;
mod projection;
pub(crate) mod rivals;
mod rows;
pub(crate) mod spaces;
pub(crate) mod summaries;

use std::future::Future;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use futures::future::BoxFuture;
use futures::{Stream, StreamExt, TryStreamExt, stream::BoxStream};
pub(crate) use projection::{Projection, merge_check};
use serde::de::DeserializeOwned;
use spaces::{FENCES, IDENTITY, INDEX_VERSION, Identity, STORE, Space};

use crate::backend::{Batch, Change, IndexStore, NameQuery, Precondition, ValueQuery};
use crate::{
    Check, Container, ContainerId, CurrentContainer, Error, ErrorKind, NodeId, Object, ObjectId,
    Result, Subject,
};

/// The rows asked for at once.
pub(crate) const PAGE: usize = 1000;

/// How often a change is worked out afresh because its row changed meanwhile.
pub(crate) const MAX_RETRIES: usize = 100;

#[derive(Clone)]
pub(crate) struct Index {
    backend: Arc<dyn IndexStore>,
    /// Odd from when the backend is reconnected until the journals are replayed into it.
    replays: Arc<AtomicU64>,
    /// The lease that every change is made under, and its fencing number.
    fence: Option<Arc<(String, u64)>>,
}

impl Index {
    pub(crate) fn new(backend: Arc<dyn IndexStore>) -> Self {
        Self { backend, replays: Arc::default(), fence: None }
    }

    /// A view whose every change fails once another has taken the lease.
    pub(crate) fn fenced(&self, lease: &str, fence: u64) -> Self {
        Self { fence: Some(Arc::new((lease.into(), fence))), ..self.clone() }
    }

    /// Fails if this view's lease is lost.
    pub(crate) async fn require_lease(&self) -> Result<()> {
        match self.fence.as_deref() {
            Some((lease, fence)) if self.get(FENCES, lease).await? != Some(*fence) => {
                Err(Error::refused(format!(
                    "another node has taken over the {lease}, so this one stopped"
                )))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn backend(&self) -> &Arc<dyn IndexStore> {
        &self.backend
    }

    /// Whether rows of acknowledged writes may be absent.
    pub(crate) fn is_behind(&self) -> bool {
        !self.backend.is_connected() || self.replays.load(SeqCst) % 2 == 1
    }

    /// Reconnects if need be, and gives the one view that works before [`caught_up`](Self::caught_up).
    pub(crate) async fn for_replay(&self) -> Result<Self> {
        if !self.backend.is_connected() {
            self.replays.fetch_or(1, SeqCst);
            self.backend.connect().await?;
        }
        Ok(Self::new(self.backend.clone()))
    }

    pub(crate) fn caught_up(&self) {
        self.replays.fetch_add(self.replays.load(SeqCst) % 2, SeqCst);
    }

    async fn guarded<T>(&self, call: impl Future<Output = Result<T>>) -> Result<T> {
        let before = self.replays.load(SeqCst);
        if before.is_multiple_of(2) {
            let outcome = call.await.map_err(|error| match error.kind() {
                // To the store's callers these kinds would speak of an object.
                ErrorKind::NotFound | ErrorKind::Corrupt => error.with_kind(ErrorKind::Other),
                _ => error,
            });
            if self.replays.load(SeqCst) == before {
                return outcome;
            }
        }
        Err(Error::unreachable("the index is catching up after a failure: try again"))
    }

    pub(crate) fn apply(&self, mut batch: Batch) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let fence = self.fence.as_deref().map(|(lease, fence)| FENCES.is(lease, Some(fence)));
            batch.preconditions.extend(fence);
            rows::pack(&mut batch);
            summaries::mark(&mut batch);
            match self.guarded(self.backend.apply(batch)).await {
                Err(error) if error.is(ErrorKind::Conflict) => {
                    self.require_lease().await.and(Err(error))
                }
                outcome => outcome,
            }
        })
    }

    /// From now on release 1 refuses the index, since it would misread or spoil what follows.
    pub(crate) fn shut_out_release_1(&self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            retry_on_conflict(|| async {
                let (known, unchanged) = self.get_for_change(STORE, IDENTITY).await?;
                let Some(old) = known.filter(|known| known.version < INDEX_VERSION) else {
                    return Ok(());
                };
                let raised = STORE.set(IDENTITY, &Identity { version: INDEX_VERSION, ..old });
                self.apply(Batch::durable().only_if(unchanged).with(raised)).await
            })
            .await
        })
    }

    /// Removes every key of `space`, in many batches. It does not decode their values.
    pub(crate) async fn clear<T>(&self, space: Space<T>) -> Result<()> {
        loop {
            let query = ValueQuery::new(space.name(), "", PAGE);
            let page = self.guarded(self.backend.values(query)).await?;
            if page.is_empty() {
                return Ok(());
            }
            let changes = page.into_iter().map(|(key, _)| space.unset(key)).collect();
            self.apply(Batch { changes, ..Batch::default() }).await?;
        }
    }

    pub(crate) async fn sync(&self) -> Result<()> {
        self.guarded(self.backend.sync()).await
    }

    pub(crate) async fn object(&self, id: ObjectId) -> Result<Option<Object>> {
        Ok(self.guarded(self.backend.object(id)).await?.map(rows::unpack))
    }

    pub(crate) async fn objects_by_name(&self, query: NameQuery) -> Result<Vec<Object>> {
        self.guarded(self.backend.objects_by_name(query)).await.map(rows::unpack_all)
    }

    pub(crate) async fn object_page(
        &self,
        container: ContainerId,
        after: Option<ObjectId>,
        limit: usize,
    ) -> Result<Vec<Object>> {
        self.guarded(self.backend.objects_in(container, after, limit)).await.map(rows::unpack_all)
    }

    /// All of one container's objects, in order of offset. Their number is bounded by its journal's limit.
    pub(crate) async fn objects_in(&self, container: ContainerId) -> Result<Vec<Object>> {
        let page = |after| self.object_page(container, after, PAGE);
        let mut objects: Vec<_> = pages(page, |object: &Object| object.id).try_collect().await?;
        objects.sort_by_key(|object| object.offset);
        Ok(objects)
    }

    pub(crate) async fn container(&self, id: ContainerId) -> Result<Option<Container>> {
        self.guarded(self.backend.container(id)).await
    }

    pub(crate) async fn known_container(&self, id: ContainerId) -> Result<Container> {
        self.container(id)
            .await?
            .ok_or_else(|| Error::not_found(format!("there is no container {id}")))
    }

    pub(crate) async fn container_page(
        &self,
        after: Option<ContainerId>,
        limit: usize,
    ) -> Result<Vec<Container>> {
        self.guarded(self.backend.containers(after, limit)).await
    }

    pub(crate) fn containers(&self) -> BoxStream<'_, Result<Container>> {
        self.containers_after(None)
    }

    pub(crate) fn containers_after(
        &self,
        start: Option<ContainerId>,
    ) -> BoxStream<'_, Result<Container>> {
        let page = move |after: Option<_>| self.container_page(after.or(start), PAGE);
        pages(page, |container: &Container| container.id).boxed()
    }

    /// Changes a container's row durably, again if it changed meanwhile. Gives the new row.
    pub(crate) async fn update_container(
        &self,
        id: ContainerId,
        change: impl Fn(&mut Container),
    ) -> Result<Container> {
        retry_on_conflict(|| async {
            let mut row = self.known_container(id).await?;
            change(&mut row);
            let mut batch = Batch::durable();
            put_container(&mut batch, &mut row);
            self.apply(batch).await.map(|()| row)
        })
        .await
    }

    pub(crate) async fn current_containers(&self, node: NodeId) -> Result<Vec<CurrentContainer>> {
        self.guarded(self.backend.current_containers(node)).await
    }

    pub(crate) async fn checks(&self, subject: Subject) -> Result<Vec<Check>> {
        let page = |after| self.guarded(self.backend.checks(subject, after, PAGE));
        pages(page, |check: &Check| check.id).try_collect().await
    }

    pub(crate) async fn get<T: DeserializeOwned>(
        &self,
        space: Space<T>,
        key: impl ToString,
    ) -> Result<Option<T>> {
        Ok(self.get_for_change(space, key).await?.0)
    }

    /// A value, and the precondition that it is still the same.
    pub(crate) async fn get_for_change<T: DeserializeOwned>(
        &self,
        space: Space<T>,
        key: impl ToString,
    ) -> Result<(Option<T>, Precondition)> {
        let key = key.to_string();
        let expected = self.guarded(self.backend.value(space.name(), &key)).await?;
        let value = expected.as_ref().map(|value| space.decode(&key, value)).transpose()?;
        Ok((value, Precondition::Value { space: space.name().into(), key, expected }))
    }

    /// Up to `limit` keys of `space` that start with `prefix`, with their values.
    pub(crate) async fn page<T: DeserializeOwned>(
        &self,
        space: Space<T>,
        prefix: String,
        after: Option<String>,
        limit: usize,
    ) -> Result<Vec<(String, T)>> {
        let query = ValueQuery { after, ..ValueQuery::new(space.name(), prefix, limit) };
        let rows = self.guarded(self.backend.values(query)).await?.into_iter();
        rows.map(|(key, value)| space.decode(&key, &value).map(|value| (key, value))).collect()
    }

    /// Every key of `space` that starts with `prefix`, with its value.
    pub(crate) fn scan<T>(
        &self,
        space: Space<T>,
        prefix: impl ToString,
    ) -> BoxStream<'_, Result<(String, T)>>
    where
        T: DeserializeOwned + Send + 'static,
    {
        let prefix = prefix.to_string();
        let page = move |after| self.page(space, prefix.clone(), after, PAGE);
        pages(page, |(key, _): &(String, T)| key.clone()).boxed()
    }
}

/// Adds the next revision of `row` to a batch that fails if the row has changed. Revision 0 is a new row.
pub(crate) fn put_container(batch: &mut Batch, row: &mut Container) {
    batch
        .preconditions
        .push(Precondition::Revision(row.id, Some(row.revision).filter(|&seen| seen > 0)));
    row.revision += 1;
    batch.changes.push(Change::PutContainer(row.clone()));
}

pub(crate) async fn retry_on_conflict<T, F>(mut attempt: impl FnMut() -> F) -> Result<T>
where
    F: Future<Output = Result<T>>,
{
    for _ in 1..MAX_RETRIES {
        match attempt().await {
            Err(error) if error.is(ErrorKind::Conflict) => {}
            outcome => return outcome,
        }
    }
    attempt().await
}

/// The rows of every page, where each is asked for after the `key` of the last row before it.
pub(crate) fn pages<T, K, F>(
    page: impl Fn(Option<K>) -> F,
    key: impl Fn(&T) -> K,
) -> impl Stream<Item = Result<T>>
where
    F: Future<Output = Result<Vec<T>>>,
{
    async_stream::try_stream! {
        let mut after = None;
        loop {
            let rows = page(after).await?;
            after = rows.last().filter(|_| rows.len() >= PAGE).map(&key);
            for row in rows {
                yield row;
            }
            if after.is_none() {
                break;
            }
        }
    }
}
