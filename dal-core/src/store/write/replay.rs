//! Replaying an unsealed container's journals into the index.

use super::lane::Position;
use crate::backend::Batch;
use crate::format::inspect::damaged_objects;
use crate::format::object::has_table;
use crate::format::scan::Scan;
use crate::store::index::{Index, Projection, prints};
use crate::store::staging::Staging;
use crate::{ContainerId, NodeId, ObjectId, Result};

/// The journals of one container that the index has not seen.
pub(crate) struct Replay {
    pub(super) at: Position,
    pub(crate) scan: Scan,
    /// The objects of the last group whose bytes are wrong, and which are left out.
    ///
    /// A group is one write, and a power cut may keep its journal but not its objects.
    pub(crate) torn: Vec<ObjectId>,
}

impl Replay {
    /// Reads a container of `size` bytes from its start.
    pub(crate) async fn whole(
        staging: &Staging,
        node: NodeId,
        id: ContainerId,
        size: u64,
    ) -> Result<Self> {
        Self::read(staging, Position::start(node, id), size).await
    }

    /// Reads from `at` up to `limit`.
    pub(super) async fn read(staging: &Staging, at: Position, limit: u64) -> Result<Self> {
        // After a failed sync, the page cache can show bytes that the disk never got.
        let file = staging.container(at.row.id).uncached();
        let mut scan = Scan::of(at.row.id, file.clone(), at.row.size..limit).await?;
        let last_group = scan.table.objects[scan.last_group..].iter();
        let unproven: Vec<_> =
            last_group.filter(|object| !has_table(object.size)).cloned().collect();
        let torn = damaged_objects(&file, &unproven).await?;
        scan.table.objects.retain(|object| !torn.contains(&object.id));
        Ok(Self { at, scan, torn })
    }

    /// The changes that the records call for, apart from the container's own rows.
    pub(crate) async fn project(&mut self, index: &Index) -> Result<Batch> {
        let mut projection = Projection::merging(index);
        for object in &self.scan.table.objects {
            self.at.count(object);
            projection.staged_object(object.clone());
        }
        projection.staged_records(self.at.row.id, &self.scan.table.records).await?;
        match self.at.row.size {
            0 => Ok(projection.into_batch().await?.with(prints::whole(self.at.row.id))),
            _ => projection.into_continuation().await,
        }
    }
}
