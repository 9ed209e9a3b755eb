//! The store's methods that read.

use std::ops::Range;

use futures::{StreamExt, TryStreamExt, stream::BoxStream};

use crate::store::index::{PAGE, spaces::TOMBSTONES};
use crate::store::{read, status};
use crate::{
    Assessment, Comparison, Container, ContainerId, ContainerState, Content, Event, Health,
    ListOptions, Loss, Object, ObjectId, ObjectInfo, Page, Result, Sought, Status, Store,
    Tombstone, Transaction, TxId,
};

/// Reading.
impl Store {
    /// An object's bytes. Each block is verified before it is handed on, and a bad one is taken
    /// from another copy. An object can be read by its id before its transaction commits.
    pub async fn get(&self, id: ObjectId) -> Result<Content> {
        self.get_range(id, 0..u64::MAX).await
    }

    /// Part of an object's bytes. A range that reaches past the end stops there.
    pub async fn get_range(&self, id: ObjectId, range: Range<u64>) -> Result<Content> {
        self.parts.ready_to_read().await?;
        self.parts.reader().open(id, range, self.who.clone()).await
    }

    /// Describes an object, with its copies and its health.
    pub async fn stat(&self, id: ObjectId) -> Result<ObjectInfo> {
        self.parts.ready_to_read().await?;
        self.parts.catalog().describe(id, &self.parts.assessor()).await
    }

    /// A page of the committed objects, in order of name and then from oldest to newest.
    ///
    /// Like [`stat`](Self::stat), it shows them with their [amendments](Self::amend).
    pub async fn list_page(&self, options: ListOptions) -> Result<Page> {
        self.parts.ready_to_read().await?;
        self.parts.catalog().listing(options, &self.parts.assessor()).await
    }

    /// The health of each of `objects`, in the same order. It is quicker than a [`stat`](Self::stat) for each.
    pub async fn assess(&self, objects: &[Object]) -> Result<Vec<Assessment>> {
        self.parts.ready_to_read().await?;
        self.parts.assessor().of_each(objects).await
    }

    /// Whether each of `files` is stored, and how safely, in the same order. It reads no content.
    ///
    /// If any has no name, it reads every object's row, so ask for many at once.
    pub async fn compare(&self, files: &[Sought]) -> Result<Vec<Comparison>> {
        self.compare_within(files, "").await
    }

    /// The same, where only the objects count whose names start with `prefix`.
    pub async fn compare_within(&self, files: &[Sought], prefix: &str) -> Result<Vec<Comparison>> {
        self.parts.ready_to_read().await?;
        self.parts.tiers.reload().await?;
        self.parts.assessor().compare(files, prefix).await
    }

    /// Every committed object that is lost, whether or not that has been accepted.
    pub fn losses(&self) -> BoxStream<'_, Result<Loss>> {
        let rows = futures::stream::once(self.parts.ready_to_read());
        rows.map_ok(|()| self.parts.assessor().find(Health::Lost)).try_flatten().boxed()
    }

    /// Every committed object whose name starts with `prefix`, in the same order.
    pub fn list(&self, prefix: &str) -> BoxStream<'static, Result<Object>> {
        self.list_with(ListOptions::prefix(prefix))
    }

    /// The objects of every page, from the one that `options` ask for.
    pub fn list_with(&self, mut options: ListOptions) -> BoxStream<'static, Result<Object>> {
        let store = self.clone();
        Box::pin(async_stream::try_stream! {
            loop {
                let page = store.list_page(options.clone()).await?;
                for object in page.objects {
                    yield object;
                }
                let Some(next) = page.next else { break };
                options.after = Some(next);
            }
        })
    }

    /// An object as it was put, with no amendment.
    #[cfg(feature = "ingest")]
    pub(crate) async fn as_stored(&self, id: ObjectId) -> Result<Object> {
        self.parts.ready_to_read().await?;
        Ok(self.parts.catalog().locate(id).await?.object)
    }

    /// The committed objects as they were put, removed or not, with no amendment.
    #[cfg(feature = "ingest")]
    pub(crate) fn list_as_stored(&self, prefix: &str) -> BoxStream<'static, Result<Object>> {
        let store = self.clone();
        let mut options = ListOptions::prefix(prefix);
        Box::pin(async_stream::try_stream! {
            store.parts.ready_to_read().await?;
            loop {
                let page = store.parts.catalog().page(options.clone()).await?;
                for object in page.objects {
                    yield object;
                }
                let Some(next) = page.next else { break };
                options.after = Some(next);
            }
        })
    }

    /// Up to `limit` of one container's objects, and at most 1,000, in order of id. Until it is
    /// sealed, some may be uncommitted.
    pub async fn objects_in(
        &self,
        container: ContainerId,
        after: Option<ObjectId>,
        limit: usize,
    ) -> Result<Vec<Object>> {
        self.parts.ready_to_read().await?;
        self.parts.index.object_page(container, after, limit.clamp(1, PAGE)).await
    }

    /// What is left of each object that was purged.
    pub fn tombstones(&self) -> BoxStream<'_, Result<Tombstone>> {
        let rows = futures::stream::once(self.parts.ready_to_read())
            .map_ok(|()| self.parts.index.scan(TOMBSTONES, ""));
        rows.try_flatten().map_ok(|(_, tombstone)| tombstone).boxed()
    }

    /// The history of an object or a container, oldest first. A purged object keeps its history.
    pub async fn log(&self, id: impl Into<uuid::Uuid>) -> Result<Vec<Event>> {
        self.parts.ready_to_read().await?;
        read::history(&self.parts.index, id.into()).await
    }

    /// One transaction, in any state.
    pub async fn transaction(&self, tx: TxId) -> Result<Transaction> {
        self.parts.ready_to_read().await?;
        self.parts.transactions.get(tx).await
    }

    /// The transactions that are open or prepared.
    pub async fn transactions(&self) -> Result<Vec<Transaction>> {
        self.parts.ready_to_read().await?;
        self.parts.transactions.undecided().await
    }

    /// One container, with its copies on the tiers in use.
    pub async fn container(&self, id: ContainerId) -> Result<Container> {
        self.parts.ready_to_read().await?;
        Ok(self.parts.tiers.current_view(self.parts.index.known_container(id).await?))
    }

    /// Every container, oldest first. A superseded one is listed only while copies of it remain.
    pub fn containers(&self) -> BoxStream<'_, Result<Container>> {
        self.containers_after(None)
    }

    /// The same, from the first container whose id is greater than `after`.
    pub fn containers_after(&self, after: Option<ContainerId>) -> BoxStream<'_, Result<Container>> {
        let rows = futures::stream::once(self.parts.ready_to_read())
            .map_ok(move |()| self.parts.index.containers_after(after));
        let rows = rows.try_flatten().map_ok(|row| self.parts.tiers.current_view(row));
        let listed =
            |row: &Container| row.state != ContainerState::Superseded || !row.copies.is_empty();
        rows.try_filter(move |row| std::future::ready(listed(row))).boxed()
    }

    /// The store's health at a glance. It reads the containers' rows, and those of damaged objects. Of each
    /// tier it reads the marker, and lists the latest months.
    pub async fn status(&self) -> Result<Status> {
        self.parts.ready_to_read().await?;
        status::gather(&self.parts).await
    }
}
