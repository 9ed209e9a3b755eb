//! The gate. Every staged file and every copy on a tier is deleted here, and no copy is replaced
//! without asking here.
//!
//! The rule: each record of the file has been read in another container that counts, or is of an
//! object that was purged or rolled back, or is a fact that a purge has erased. The index only says where to look. An equal id proves
//! nothing, since a restored snapshot goes on filling the same container in another way.

use std::collections::BTreeSet;

use futures::future::BoxFuture;

use super::index::{Index, damage, lineage, spaces::TOMBSTONES};
use super::preserve::{Listed, Original};
use super::remainder::Remainder;
use super::shelf::is_refusal;
use super::staging::Staging;
use super::tiers::{TierInUse, Tiers};
use super::{Tier, variants, witness};
use crate::backend::{Entry, Key, LocationTier};
use crate::error::if_found;
use crate::error::unless_corrupt;
use crate::format::account::Account;
use crate::format::cursor::File;
use crate::format::inspect::is_intact_in;
use crate::format::keys::{self, staging, tier};
use crate::format::record::Table;
use crate::format::scan::Scan;
use crate::format::{member::SECTOR, prologue};
use crate::{
    Container, ContainerId, ContainerState, Digest, Error, ErrorKind, Object, ObjectId, Result,
};

#[derive(Clone, Copy)]
pub(crate) struct Gate<'a> {
    pub(crate) index: &'a Index,
    pub(crate) staging: &'a Staging,
    pub(crate) tiers: &'a Tiers,
    pub(crate) min_copies: Option<usize>,
}

/// What became of a file that was to go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Gone,
    /// It stays until this container, which should have its records, counts.
    WaitsFor(ContainerId),
    /// It stays, since it has records that the index knows no other place of. A rebuild merges them.
    Unmerged,
}

/// What became of a copy that was to go.
pub(crate) enum Deletion {
    Judged(Verdict),
    /// It may go, and its tier does not let it.
    Refused(Error),
}

/// Files in staging.
impl Gate<'_> {
    /// For the file that a copy was just made from. That copy has the container's SHA-256, so the
    /// file has the same bytes.
    pub(crate) async fn remove_copied(&self, row: &Container) -> Result<()> {
        self.remove(&[staging::container(row.id)]).await
    }

    /// For a file of which nothing is known but that the index has moved on from its id.
    pub(crate) fn remove_staged(&self, id: ContainerId) -> BoxFuture<'_, Result<Verdict>> {
        Box::pin(async move {
            let Some(&size) = self.staging.containers().await?.get(&id) else {
                return Ok(Verdict::Gone);
            };
            let row = self.index.known_container(id).await?;
            let account = Account::of(id, &self.staging.container(id), size).await?;
            let was_sealed = account.seal.is_some();
            let mut remainder = Remainder::of(&account.table);
            let mut witnesses = lineage::heirs(self.index, id).await?;
            witnesses.extend((row.state == ContainerState::Preserved).then(|| row.clone()));
            let absent = self.look_anywhere(&mut remainder, witnesses, was_sealed).await?;

            let is_certain = was_sealed || row.sha256.is_some() && row.size == size;
            let broken = match was_sealed {
                true => Vec::new(),
                false => self.staging.broken(id, &remainder.objects()).await?,
            };
            remainder.forget(broken.iter().copied());
            if !remainder.is_empty() {
                return Ok(absent.map_or(Verdict::Unmerged, Verdict::WaitsFor));
            }
            if !is_certain || !broken.is_empty() {
                let original = Original::unindexed(self.staging, id, size).await?;
                for warning in
                    original.set_aside(self.staging, &broken.into_iter().collect()).await?
                {
                    tracing::warn!("{warning}");
                }
            }
            self.keep_last_good_bytes(id, &account.table.objects).await?;
            self.remove(&[staging::container(id)]).await.map(|()| Verdict::Gone)
        })
    }

    /// The copies were read back some time ago, and may have rotted since. An object that only the
    /// staged file `id` still has intact is set aside, where a repair finds it.
    async fn keep_last_good_bytes(&self, id: ContainerId, objects: &[Object]) -> Result<()> {
        for object in objects.iter().filter(|object| !object.is_loose()) {
            if let Some(current) = self.index.object(object.id).await?
                && !self.may_be_intact_without(Some(id), &current).await
                && is_intact_in(&self.staging.container(id), object).await?
            {
                let bytes = object.offset..object.offset + object.size;
                self.staging.set_aside(staging::container(id), bytes).await?;
            }
        }
        Ok(())
    }

    /// A copy that is cold, or on a tier that is away, is trusted.
    async fn may_be_intact_without(&self, staged: Option<ContainerId>, object: &Object) -> bool {
        let media = self.tiers.media();
        let on_tiers = media
            .iter()
            .filter_map(|medium| Some(medium.configured().ok()?.file(object.container, tier::TAR)));
        let staged = (Some(object.container) != staged).then(|| self.staging.holder(object));
        for file in staged.into_iter().chain(on_tiers).collect::<Vec<_>>() {
            if if_found(is_intact_in(&file, object).await).map_or(true, |found| found == Some(true))
            {
                return true;
            }
        }
        false
    }

    /// For the original of a rewrite, with its loose files. `outputs` were just read back from their
    /// media, and the bytes of the `torn` objects were set aside.
    pub(crate) async fn remove_rewritten(
        &self,
        original: &Original,
        outputs: &[&Table],
        torn: &BTreeSet<ObjectId>,
    ) -> Result<()> {
        if !original.file.is(&self.staging.container(original.row.id)) {
            // It was fetched, and says nothing of a file that staging has under the same id.
            return self.remove_staged(original.row.id).await.map(drop);
        }
        let mut remainder = Remainder::of(&original.scan.table);
        outputs.iter().for_each(|table| remainder.subtract(table));
        remainder.forget(torn.iter().copied());
        self.look_anywhere(&mut remainder, Vec::new(), original.row.is_sealed()).await?;
        if !remainder.is_empty() {
            return Ok(());
        }
        let objects = outputs.iter().flat_map(|table| &table.objects);
        let packed: BTreeSet<_> =
            objects.filter(|object| !object.is_loose()).map(|object| object.id).collect();
        let loose = original.objects().into_iter().filter(|object| object.is_loose());
        let loose = loose.map(|object| object.id).filter(|id| packed.contains(id));
        // The container first: while it exists, a rebuild could look for its loose files.
        let gone =
            [staging::container(original.row.id)].into_iter().chain(loose.map(staging::loose));
        self.remove(&gone.collect::<Vec<_>>()).await
    }

    /// Removes the loose files of those `objects` that were rolled back.
    pub(crate) async fn remove_rolled_back(&self, objects: &[Object]) -> Result<()> {
        let mut wanted = Remainder::new(objects, &[]);
        wanted.forget_unwanted(self.index, false).await?;
        let gone = objects.iter().filter(|object| object.is_loose() && !wanted.has(object.id));
        self.remove(&gone.map(|object| staging::loose(object.id)).collect::<Vec<_>>()).await
    }

    /// Removes those loose files whose objects are packed or purged. Gives those that have no row.
    pub(crate) async fn remove_loose(
        &self,
        files: Vec<(ObjectId, Entry)>,
    ) -> Result<Vec<(ObjectId, Entry)>> {
        let (mut packed, mut gone, mut unknown) = (Vec::new(), Vec::new(), Vec::new());
        for (id, entry) in files {
            match self.index.object(id).await? {
                Some(object) if object.is_loose() => {}
                Some(object) => packed.push(object),
                None if self.index.get(TOMBSTONES, id).await?.is_some() => gone.push(entry.key),
                None => unknown.push((id, entry)),
            }
        }
        let mut remainder = Remainder::new(&packed, &[]);
        self.look_anywhere(&mut remainder, Vec::new(), false).await?;
        for object in packed.iter().filter(|object| !remainder.has(object.id)) {
            if !self.may_be_intact_without(None, object).await {
                self.staging.set_aside(staging::loose(object.id), 0..object.size).await?;
            }
            gone.push(staging::loose(object.id));
        }
        self.remove(&gone).await.map(|()| unknown)
    }

    /// Removes those loose files that no container in staging has a record of: their puts never got
    /// that far. While any bytes lie aside, the record may be among those, and so the file joins them.
    pub(crate) async fn remove_unrecorded(&self, mut files: Vec<(ObjectId, Entry)>) -> Result<()> {
        if files.is_empty() {
            return Ok(());
        }
        for (id, size) in self.staging.containers().await? {
            let table = Account::of(id, &self.staging.container(id), size).await?.table;
            let recorded: BTreeSet<_> = table.objects.iter().map(|object| object.id).collect();
            files.retain(|(id, _)| !recorded.contains(id));
        }
        if !self.staging.list(staging::ASIDE).await?.is_empty() {
            for (_, entry) in &files {
                self.staging.set_aside(entry.key.clone(), 0..entry.size).await?;
            }
        }
        self.remove(&files.into_iter().map(|(_, entry)| entry.key).collect::<Vec<_>>()).await
    }

    /// Removes the outputs that the index never switched to, and then their draft's mark. While the
    /// mark is there, nothing that they were copied from has been deleted.
    pub(crate) async fn remove_draft(&self, mark: &Key, outputs: &[ContainerId]) -> Result<()> {
        // A switch that reported failure may still have been applied, and must not be lost afterwards.
        self.index.sync().await?;
        for &id in outputs {
            if self.index.container(id).await?.is_none() {
                self.staging.backend.remove(&[staging::container(id)]).await?;
            }
        }
        self.staging.backend.remove(std::slice::from_ref(mark)).await
    }

    /// Scratch files are put together from copies that are still there.
    pub(crate) async fn remove_scratch(&self) -> Result<()> {
        let files = self.staging.list(staging::SCRATCH).await?;
        self.remove(&files.into_iter().map(|entry| entry.key).collect::<Vec<_>>()).await
    }

    /// Removes the variants of objects that are purged, or that are whole again on the tiers.
    pub(crate) async fn remove_variants(&self) -> Result<()> {
        let mut gone = Vec::new();
        for Entry { key, .. } in self.staging.list(staging::VARIANTS).await? {
            let owner = key.file_name().split('.').next().and_then(|id| id.parse().ok());
            if let Some(id) = owner
                && self.needs_no_variant(id).await?
            {
                gone.push(key);
            }
        }
        self.remove(&gone).await
    }

    async fn needs_no_variant(&self, id: ObjectId) -> Result<bool> {
        let Some(object) = self.index.object(id).await? else {
            return Ok(self.index.get(TOMBSTONES, id).await?.is_some());
        };
        let row = self.index.known_container(object.container).await?;
        Ok(row.state == ContainerState::Preserved
            && !damage::remains_in(self.index, row.id).await?.contains_key(&id))
    }

    /// Removes the originals that no lost object is waiting for. They were never acknowledged.
    pub(crate) async fn remove_originals(&self, wanted: &BTreeSet<Digest>) -> Result<()> {
        let files = self.staging.list(staging::ORIGINALS).await?.into_iter().map(|entry| entry.key);
        let is_spent = |key: &Key| keys::id_of(key, "").is_none_or(|own| !wanted.contains(&own));
        self.remove(&files.filter(is_spent).collect::<Vec<_>>()).await
    }

    /// Takes away what is unwanted, and what `witnesses` and the objects' own containers have. Gives
    /// one of those containers that does not count.
    async fn look_anywhere(
        &self,
        remainder: &mut Remainder,
        witnesses: Vec<Container>,
        was_sealed: bool,
    ) -> Result<Option<ContainerId>> {
        let mut absent = None;
        for row in &witnesses {
            absent = absent.or(self.look_in(row, remainder).await?);
        }
        remainder.forget_unwanted(self.index, was_sealed).await?;
        for home in remainder.homes(self.index).await? {
            let row = self.index.known_container(home).await?;
            absent = absent.or(self.look_in(&row, remainder).await?);
        }
        match absent {
            None => variants::settle(self.index, self.staging, None, remainder).await,
            absent => Ok(absent),
        }
    }

    /// Gives the container's id if it does not count.
    async fn look_in(&self, row: &Container, left: &mut Remainder) -> Result<Option<ContainerId>> {
        let table = witness::anywhere(self.staging, self.tiers, self.min_copies, row).await?;
        table.iter().for_each(|table| left.subtract(table));
        Ok(table.is_none().then_some(row.id))
    }

    async fn remove(&self, keys: &[Key]) -> Result<()> {
        if keys.is_empty() {
            return Ok(());
        }
        // The rows that led here must outlast the files, since those can no longer be replayed.
        self.index.sync().await?;
        self.staging.backend.remove(keys).await
    }
}

/// Removes a container that a crash cut short before it had any record. Gives whether it is one.
pub(crate) async fn remove_if_stillborn(
    staging: &Staging,
    id: ContainerId,
    size: u64,
    scan: &Scan,
) -> Result<bool> {
    if scan.end > 0 || size > first_group_end(staging, id).await? {
        return Ok(false);
    }
    staging.backend.remove(&[staging::container(id)]).await.map(|()| true)
}

/// The length of a container that holds its origin and nothing else.
pub(crate) async fn first_group_end(staging: &Staging, id: ContainerId) -> Result<u64> {
    Ok(prologue::of(id, &staging.container(id)).await?.len() as u64 + 2 * SECTOR)
}

/// Copies on tiers.
impl Gate<'_> {
    /// Deletes a superseded container's copy, if containers that are whole on the same tier have its
    /// records. So each tier can still rebuild the store alone. `heirs` are the first to look in.
    pub(crate) async fn delete_copy(
        &self,
        id: ContainerId,
        medium: &TierInUse,
        heirs: &[Container],
    ) -> Result<Deletion> {
        if let Some(heir) = heirs.iter().find(|heir| !heir.counts_on(medium.id)) {
            return Ok(Deletion::Judged(Verdict::WaitsFor(heir.id)));
        }
        let tier = self.tiers.reach_to_write(medium).await?;
        // Its earlier versions go with it, so one that stands in for it is what must be judged.
        let hidden = tier.hidden(&tier::file(id, tier::TAR)).await?;
        let uncovered = tier.uncovered(&hidden).await.map_err(|error| tier.blame(error))?;
        match self.judge_copy(id, medium, &uncovered, heirs).await? {
            Verdict::Gone => {}
            verdict => return Ok(Deletion::Judged(verdict)),
        }
        // The rows that allow this must outlast it.
        self.index.sync().await?;
        let mut refusals = Vec::new();
        for suffix in [tier::CHECKSUM, tier::TAR, tier::TAIL] {
            // The sidecar last: while a cold tar is there, only that tells what it holds.
            if suffix == tier::TAIL
                && !refusals.is_empty()
                && Listed::find(tier, id).await?.is_some()
            {
                break;
            }
            let mut keys: BTreeSet<_> = hidden.of(id, suffix).map(|old| old.of.clone()).collect();
            keys.insert(tier::file(id, suffix));
            for key in keys {
                refusals.extend(delete_on(tier, &key).await?);
            }
        }
        let last_to_end = refusals.into_iter().max_by_key(Error::locked_until);
        Ok(last_to_end.map_or(Deletion::Judged(Verdict::Gone), Deletion::Refused))
    }

    /// For a copy that was free to go, and was refused. Its `.sha256` file has no record, and
    /// shows for one request whether the tier still refuses.
    pub(crate) async fn ask_again(
        &self,
        id: ContainerId,
        medium: &TierInUse,
    ) -> Result<Option<Error>> {
        delete_on(self.tiers.reach_to_write(medium).await?, &tier::file(id, tier::CHECKSUM)).await
    }

    /// `Gone` if the copy may go.
    async fn judge_copy(
        &self,
        id: ContainerId,
        medium: &TierInUse,
        tier: &Tier,
        heirs: &[Container],
    ) -> Result<Verdict> {
        let mut remainder = remainder_on(tier, id).await.map_err(|error| tier.blame(error))?;
        for heir in heirs {
            remainder.subtract(&witness::on_tier(tier, heir).await?);
        }
        remainder.forget_unwanted(self.index, true).await?;
        for home in remainder.homes(self.index).await? {
            let row = self.index.known_container(home).await?;
            if !row.is_sealed() || !row.counts_on(medium.id) {
                return Ok(Verdict::WaitsFor(home));
            }
            remainder.subtract(&witness::on_tier(tier, &row).await?);
        }
        if let Some(home) = self.settle_remains(tier, &mut remainder).await? {
            return Ok(Verdict::WaitsFor(home));
        }
        Ok(if remainder.is_empty() { Verdict::Gone } else { Verdict::Unmerged })
    }

    /// Cold containers are asked for, since their bytes have to be compared.
    async fn settle_remains(
        &self,
        tier: &Tier,
        left: &mut Remainder,
    ) -> Result<Option<ContainerId>> {
        match variants::settle(self.index, self.staging, Some(tier), left).await {
            Err(error) if error.is(ErrorKind::Offline) => {
                let mut containers = left.homes(self.index).await?;
                containers.extend(left.objects().iter().map(|object| object.container));
                for id in containers {
                    tier.shelf().stage(&tier::file(id, tier::TAR)).await?;
                }
                Err(Error::new(ErrorKind::Offline, "it is being restored, to see what it holds"))
            }
            outcome => outcome,
        }
    }

    /// Whether the file that a tier has under a container's id may be replaced with `source`: it is
    /// a damaged copy of that, and not what another history has sealed.
    pub(crate) async fn may_replace(
        &self,
        row: &Container,
        tier: &Tier,
        source: &File,
    ) -> Result<bool> {
        let Some(listed) = Listed::find(tier, row.id).await? else { return Ok(true) };
        let found = match listed.account(tier, row.id).await {
            // It is cold and has no sidecar, so it never counted, or is damaged.
            Err(error) if error.is(ErrorKind::Offline) => {
                let stated = unless_corrupt(tier.stated_sha256(row.id).await)?.flatten();
                return Ok(stated.is_none_or(|stated| Some(stated) == row.sha256));
            }
            found => found?,
        };
        Ok(!is_rival(&found, &Account::of(row.id, source, row.size).await?))
    }
}

/// Gives the tier's refusal, if there is one.
async fn delete_on(tier: &Tier, key: &Key) -> Result<Option<Error>> {
    match tier.shelf().delete(key).await.map_err(|error| tier.blame(error)) {
        Ok(()) => Ok(None),
        Err(error) if !is_refusal(&error) => Err(error),
        Err(error) if tier.protection().await.write_once => {
            Ok(Some(Error::locked(&error, error.locked_until())))
        }
        Err(error) => Ok(Some(error)),
    }
}

/// Whether a file is another history's container, and not just a damaged copy of `ours`.
pub(crate) fn is_rival(found: &Account, ours: &Account) -> bool {
    if found.seal.is_some() && ours.seal.is_some() {
        return found.seal != ours.seal;
    }
    let mut remainder = Remainder::of(&found.table);
    remainder.subtract(&ours.table);
    !remainder.is_empty()
}

/// All the records of a tier's copy. A cold one that has no sidecar is asked for.
async fn remainder_on(tier: &Tier, id: ContainerId) -> Result<Remainder> {
    let Some(listed) = Listed::find(tier, id).await? else { return Ok(Remainder::default()) };
    match listed.account(tier, id).await {
        Err(error) if error.is(ErrorKind::Offline) => {
            tier.shelf().stage(&tier::file(id, tier::TAR)).await?;
            Err(Error::new(ErrorKind::Offline, "it is being restored, to see what it holds"))
        }
        account => Ok(Remainder::of(&account?.table)),
    }
}
