//! Which container gets the row of an object that several hold, and where a row goes that none holds.

use std::collections::BTreeSet;

use super::rebuilder::Rebuilder;
use crate::backend::{Batch, Change};
use crate::format::record::Table;
use crate::store::index::spaces::TOMBSTONES;
use crate::store::index::{lineage, noted, put_container};
use crate::store::remainder::Remainder;
use crate::{Container, ContainerId, ContainerState, Object, Result};

impl Rebuilder<'_> {
    /// The objects whose rows a sealed container takes. One that is not `proven` sound may be a
    /// failed upload, and takes none from another container.
    pub(super) async fn claim_sealed(
        &self,
        id: ContainerId,
        known: Option<&Container>,
        table: &Table,
        proven: bool,
    ) -> Result<Vec<Object>> {
        if proven && !self.has_given_any_up(known).await? {
            return Ok(table.objects.clone());
        }
        let (mut free, in_earlier) = self.not_in_later(id, table).await?;
        free.extend(in_earlier.into_iter().filter(|_| proven));
        Ok(free)
    }

    /// The same for an unsealed one. A rewrite carries damaged objects too, and leaves those to
    /// whichever container has them.
    pub(super) async fn claim_unsealed(
        &self,
        id: ContainerId,
        known: Option<&Container>,
        table: &Table,
    ) -> Result<Vec<Object>> {
        if table.supersedes().is_empty() && !self.has_given_any_up(known).await? {
            return Ok(table.objects.clone());
        }
        let (mut free, in_earlier) = self.not_in_later(id, table).await?;
        let broken: BTreeSet<_> = self.staging.broken(id, &in_earlier).await?.into_iter().collect();
        free.extend(in_earlier.into_iter().filter(|object| !broken.contains(&object.id)));
        Ok(free)
    }

    /// Whether some of its objects may be in a later container that is out of sight.
    async fn has_given_any_up(&self, known: Option<&Container>) -> Result<bool> {
        let Some(row) = known else { return Ok(false) };
        Ok(row.state == ContainerState::Superseded
            || lineage::is_tangled(self.index, row.id).await?)
    }

    /// The objects that no other container has, and those that an earlier one has.
    async fn not_in_later(
        &self,
        id: ContainerId,
        table: &Table,
    ) -> Result<(Vec<Object>, Vec<Object>)> {
        let (mut free, mut in_earlier) = (Vec::new(), Vec::new());
        for object in &table.objects {
            match self.home_of(object).await?.filter(|&home| home != id) {
                Some(home) if home > id => {}
                Some(_) => in_earlier.push(object.clone()),
                None if self.index.get(TOMBSTONES, object.id).await?.is_some() => {}
                None => free.push(object.clone()),
            }
        }
        Ok((free, in_earlier))
    }

    /// The container in which the index has an object, unless that is lost.
    pub(super) async fn home_of(&self, object: &Object) -> Result<Option<ContainerId>> {
        let Some(row) = self.index.object(object.id).await? else { return Ok(None) };
        if self.has_file(row.container) {
            return Ok(Some(row.container));
        }
        let home = self.index.container(row.container).await?;
        Ok(home.filter(|home| !self.is_lost(home)).map(|home| home.id))
    }

    /// The index has `objects` and records under the id of a container that was sealed without them,
    /// by another history. They get a container of their own, which has no file. If their own file is
    /// found they move on from there, and otherwise they are reported as lost.
    pub(super) async fn keep_homeless(
        &self,
        old: &Container,
        objects: Vec<Object>,
        sealed: &Table,
        batch: &mut Batch,
    ) -> Result<()> {
        let mut noted = Remainder::new(&[], &noted::lost(self.index, old.id, &[]).await?);
        noted.subtract(sealed);
        if objects.is_empty() && noted.is_empty() {
            return Ok(());
        }
        let mut row = Container {
            id: self.ids.container_after(old.id),
            state: ContainerState::Closed,
            node: if old.is_staged() { old.node } else { self.node },
            objects: objects.len() as u64,
            bytes: objects.iter().map(|object| object.size).sum(),
            ..Container::default()
        };
        let moved = |object| Change::PutObject(Object { container: row.id, ..object });
        batch.changes.extend(objects.into_iter().map(moved));
        batch.changes.extend(noted::add(row.id, &noted.records()));
        put_container(batch, &mut row);
        Ok(())
    }
}
