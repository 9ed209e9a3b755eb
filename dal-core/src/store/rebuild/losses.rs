//! What a rebuild has to say of a current container: whether it is there, and which copies count.

use super::rebuilder::{Rebuilder, listed_copy};
use crate::backend::Batch;
use crate::store::index::{damage, merge_check, put_container};
use crate::{Container, ContainerId, CopyState, Result, Subject};

impl Rebuilder<'_> {
    pub(super) async fn look_for_losses(&mut self, row: &Container) -> Result<()> {
        let id = row.id;
        if let Some(previous) = row.previous
            && self.index.container(previous).await?.is_none()
            && !damage::is_given_up(self.index, previous).await?
        {
            self.problem(format_args!("there is a gap: container {previous}, sealed before {id}, is on no tier within reach. {}", give_up(previous)));
        }
        if self.is_lost(row) && (row.objects > 0 || row.is_sealed()) {
            self.problem(format_args!(
                "container {id} is neither in staging nor on a tier. {}",
                give_up(id)
            ));
            for object in self.index.objects_in(id).await? {
                self.observer.warn(format_args!("object {} is lost: {}", object.id, object.name));
            }
        }
        Ok(())
    }

    /// A copy's state is that of its latest check, unless the listing shows otherwise.
    pub(super) async fn settle_copies(&mut self, mut row: Container) -> Result<Container> {
        let before = row.clone();
        for check in self
            .index
            .checks(Subject::Container(row.id))
            .await?
            .iter()
            .filter(|_| before.is_sealed())
        {
            merge_check(&mut row, check);
        }
        row.copies.retain(|copy| !self.strays.contains(&(before.id, Some(copy.tier_id))));
        let mut damaged = Vec::new();
        for medium in &self.media {
            let Some(mut copy) = row.copy_on(medium.id).cloned() else { continue };
            let listed = medium.inventory.0.get(&row.id).copied().unwrap_or_default();
            let seen = match listed.size {
                None => Some(CopyState::Missing),
                Some(_) if medium.tier.borrows(row.id) => Some(CopyState::Corrupt),
                Some(size) if size != row.size || self.corrupt.contains(&(row.id, medium.id)) => {
                    Some(CopyState::Corrupt)
                }
                Some(_) => {
                    (copy.state == CopyState::Missing).then(|| listed_copy(medium, listed).state)
                }
            };
            copy.state = seen.unwrap_or(copy.state);
            match medium.tier.borrows(row.id) {
                // Release 1 left the old versions of what it had replaced.
                true if self.replaced.contains_key(&row.id) => {}
                true => {
                    damaged.push((&medium.tier.name, "hidden by a deletion or a newer version"))
                }
                false if seen == Some(CopyState::Corrupt) => {
                    damaged.push((&medium.tier.name, "corrupt"))
                }
                false => {}
            }
            row.set_copy(copy);
        }
        for (tier, fault) in damaged {
            self.problem(format_args!(
                "the copy of container {} on tier {tier} is {fault}: run `dal repair`",
                row.id
            ));
        }
        let mut batch = Batch::default();
        if row != before {
            put_container(&mut batch, &mut row);
            self.index.apply(batch).await?;
        }
        Ok(row)
    }
}

pub(super) fn give_up(id: ContainerId) -> String {
    format!(
        "Unless it can be brought back, run `dal repair --accept-loss {id} --reason TEXT --yes`"
    )
}
