//! What identifying formats needs of the store. A result is a correction of its object.

use std::ops::Range;

use super::Store;
use super::index::PAGE;
use super::index::corrections::{self, Corrected, Correction};
use super::read::Reader;
use super::search::objects_of;
use crate::{ContainerId, Content, Identification, Object, ObjectId, Removed, Result};

/// Some of a container's committed objects, with their corrections.
pub(crate) struct Stretch {
    pub(crate) objects: Vec<Object>,
    /// Whether it left any out, which may be committed later.
    pub(crate) has_gaps: bool,
    /// Where the next one starts.
    pub(crate) next: Option<ObjectId>,
}

impl Store {
    pub(crate) async fn stretch_of(
        &self,
        container: ContainerId,
        after: Option<ObjectId>,
    ) -> Result<Stretch> {
        let catalog = self.parts.catalog();
        let rows = self.objects_in(container, after, PAGE).await?;
        let next = rows.get(PAGE - 1).map(|last| last.id);
        let count = rows.len();
        let objects =
            catalog.shown(catalog.committed(rows).await?, Removed::Included, None).await?;
        Ok(Stretch { has_gaps: objects.len() < count, objects, next })
    }

    /// Those of these objects that are still there, with their corrections.
    pub(crate) async fn objects_by_id(&self, ids: Vec<ObjectId>) -> Result<Vec<Object>> {
        let objects = objects_of(&self.parts.index, ids).await?;
        let corrected = corrections::of_each(&self.parts.index, objects).await?;
        Ok(corrected.into_iter().map(|object| object.into_object(None)).collect())
    }

    /// As [`get_range`](Self::get_range), but an object that only a cold tier has is offline, and
    /// stays so.
    pub(crate) async fn get_warm(&self, id: ObjectId, range: Range<u64>) -> Result<Content> {
        let reader = Reader { spares_cold: true, ..self.parts.reader() };
        reader.open(id, range, self.who.clone()).await
    }

    pub(crate) async fn record_formats(&self, found: Vec<(Object, Identification)>) -> Result<()> {
        self.parts.ready_to_write().await?;
        let act = self.new_id();
        let correction = |(stored, found)| {
            let object = Corrected { stored, corrections: Vec::new() };
            let identified = Some(Box::new(found));
            let correction =
                Correction { generation: 0, identified, ..self.correction(&object, act) };
            (object.stored, correction)
        };
        self.record_corrections(found.into_iter().map(correction).collect()).await
    }
}
