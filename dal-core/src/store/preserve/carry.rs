//! Carrying the committed objects of a container into its successor, from wherever they are intact.

use std::collections::BTreeSet;

use super::pack::{Carry, Packer};
use super::sort::Sorted;
use super::{Original, Rewriter};
use crate::error::if_found;
use crate::format::cursor::Seeker;
use crate::format::remains::Remains;
use crate::store::index::damage;
use crate::{ContainerState, Object, Result};

impl Rewriter<'_> {
    /// Moves those that are intact nowhere to the damaged, the lost or the torn.
    pub(super) async fn pack_committed(
        &self,
        original: &Original,
        accepted: &Remains,
        sorted: &mut Sorted,
        successor: &mut Packer,
    ) -> Result<()> {
        let indexed: BTreeSet<_> = original.indexed.iter().map(|object| object.id).collect();
        let (mut source, mut broken) = (Seeker::new(original.file.clone()), Vec::new());
        for object in std::mem::take(&mut sorted.committed) {
            if !object.ends_after(original.size)
                && self.carry(&object, &mut source, successor).await?
            {
                continue;
            }
            match indexed.contains(&object.id) {
                true => broken.push(object),
                false => _ = sorted.torn.insert(object.id),
            }
        }
        if broken.is_empty() {
            return Ok(());
        }

        self.spares.search(&broken).await?;
        let known = damage::remains_in(self.index, original.row.id).await?;
        // What is wrong in a staged file may be the disk's passing fault, or the operator's to undo.
        let can_wait = original.row.state != ContainerState::Preserved && original.size > 0;
        for object in broken {
            if self.carry_spare(&object, successor).await? {
                continue;
            }
            match accepted.get(&object.id).or(known.get(&object.id)) {
                None if can_wait => sorted.damaged.push(object),
                acceptance => {
                    sorted.remains.insert(object.id, acceptance.cloned().flatten());
                    sorted.lost.push(object);
                }
            }
        }
        Ok(())
    }

    async fn carry(
        &self,
        object: &Object,
        container: &mut Seeker,
        packer: &mut Packer,
    ) -> Result<bool> {
        match object.is_loose() {
            true => carry_if_there(object, Seeker::new(self.staging.holder(object)), packer).await,
            false => packer.add_object(object, container, Carry::IfIntact).await,
        }
    }

    async fn carry_spare(&self, object: &Object, packer: &mut Packer) -> Result<bool> {
        let Some(spare) = self.spares.of(object) else { return Ok(false) };
        let there = Object { offset: spare.offset, ..object.clone() };
        carry_if_there(&there, Seeker::new(spare.file), packer).await
    }
}

async fn carry_if_there(object: &Object, mut file: Seeker, packer: &mut Packer) -> Result<bool> {
    match if_found(file.read(object.offset, 0).await)? {
        Some(_) => packer.add_object(object, &mut file, Carry::IfIntact).await,
        None => Ok(false),
    }
}
