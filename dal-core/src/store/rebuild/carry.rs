//! Files that another history has made under the id of a sealed container. The index has one row for
//! an id, so what only such a file holds is copied to a new container in staging.

use super::rebuilder::Rebuilder;
use crate::backend::Batch;
use crate::backend::LocationTier;
use crate::format::account::Account;
use crate::format::cursor::File;
use crate::format::keys::{staging, tier};
use crate::format::record::Origin;
use crate::store::index::{Projection, lineage};
use crate::store::preserve::pack_closed;
use crate::store::remainder::Remainder;
use crate::{ContainerId, ErrorKind, Result, TierId};

impl Rebuilder<'_> {
    pub(super) async fn carry_strays(&mut self) -> Result<()> {
        for (id, place) in self.strays.clone() {
            match self.carry(id, place).await {
                Err(error) if error.is(ErrorKind::Full) => self.problem(format_args!(
                    "container {id} has records of another history, which could not be merged: \
                     {error}. They are kept: run `dal preserve` or free some, and `dal rebuild` again"
                )),
                Err(error) if error.is(ErrorKind::Offline) => {
                    self.restore(id, place).await?;
                    self.unreachable(format_args!(
                        "container {id} has records of another history, and is being restored: \
                         run `dal rebuild` again later"
                    ));
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }

    async fn carry(&mut self, id: ContainerId, place: Option<TierId>) -> Result<()> {
        let (file, account) = self.stray(id, place).await?;
        let mut projection = Projection::merging(self.index);
        projection.records(&account.table.records).await?;
        self.index.apply(projection.into_batch().await?).await?;

        let extras = self.extras(id, &account, place.is_some() || account.seal.is_some()).await?;
        let objects = extras.objects();
        if self.is_drill && !objects.is_empty() {
            self.problem(format_args!(
                "another history has put objects in container {id}: {}. Run `dal rebuild`",
                objects.len()
            ));
        }
        if self.is_drill || extras.is_empty() {
            return Ok(());
        }

        // A rival on a tier can only go with the whole id, so its extras are a successor's.
        let supersedes = account.table.supersedes().iter().copied().chain([id]);
        let supersedes = supersedes.filter(|_| place.is_some()).collect();
        let origin = Origin { store: self.store, node: self.node, supersedes };
        let new = self.ids.container_after(id);
        let mark = staging::draft(&[new]);
        self.staging.require_room_to_wait(&objects).await?;
        self.staging.backend.create(&mark).await?;
        let size = pack_closed(self.staging, new, origin, self.started, &extras, &file).await?;
        self.staged.insert(new, size);
        self.container(new).await?;
        self.index.apply(Batch::durable().with(lineage::carried(id, new))).await?;
        if self.entered.contains(&new) {
            self.staging.backend.remove(&[mark]).await?;
        }
        self.news(format_args!(
            "two histories have filled container {id}, and both are kept: \
             `dal preserve` stores the rest as container {new}"
        ));
        Ok(())
    }

    async fn stray(&self, id: ContainerId, place: Option<TierId>) -> Result<(File, Account)> {
        if let Some((medium, listed)) = self.copies(id).find(|(medium, _)| Some(medium.id) == place)
        {
            let account = listed.account(medium.tier, id).await;
            let account = account.map_err(|error| medium.tier.blame(error))?;
            return Ok((medium.tier.file(id, tier::TAR), account));
        }
        let (file, size) = (self.staging.synced(id).await?, self.staged.get(&id).copied());
        Account::of(id, &file, size.unwrap_or(0)).await.map(|account| (file, account))
    }

    /// What a stray holds that is wanted, and that no container of the index has.
    async fn extras(
        &mut self,
        id: ContainerId,
        stray: &Account,
        sealed: bool,
    ) -> Result<Remainder> {
        let mut extras = Remainder::of(&stray.table);
        let mut kin = lineage::heirs(self.index, id).await?;
        kin.extend(self.index.container(id).await?);
        for row in kin {
            self.table_of(&row).await?.iter().for_each(|table| extras.subtract(table));
        }
        extras.forget_unwanted(self.index, sealed).await?;
        for object in extras.objects() {
            extras.forget(self.home_of(&object).await?.map(|_| object.id));
        }
        if !sealed {
            let broken = self.staging.broken(id, &extras.objects()).await?;
            if !broken.is_empty() {
                self.problem(format_args!(
                    "container {id} is damaged in staging: `dal preserve` sets those bytes aside"
                ));
            }
            extras.forget(broken);
        }
        Ok(extras)
    }

    async fn restore(&self, id: ContainerId, place: Option<TierId>) -> Result<()> {
        for medium in self.media.iter().filter(|medium| Some(medium.id) == place) {
            medium.tier.shelf().stage(&tier::file(id, tier::TAR)).await?;
        }
        Ok(())
    }
}
