//! What befalls a store whose media decay, and what its operator does about it.

use std::collections::{BTreeMap, BTreeSet};

use dal_core::backend::stream_of;
use dal_core::{
    AuditOptions, Digest, ErrorKind, Health, Object, ObjectId, Observer, Result, Store,
};
use fastrand::Rng;
use futures::StreamExt;

use super::truth::{self, content_of};
use crate::rig::{BLOCK, Rig, audit, containers, content, listing, named, purge, read};
use crate::sim::{Fault, Presence, SimIndex};

#[derive(Debug)]
enum Work {
    Put(String, usize),
    Preserve,
    Repair,
    Read(Object),
    Purge(Object),
    Accept(Object),
    Supply(Object),
}

pub(super) struct Site {
    pub(super) rig: Rig,
    pub(super) store: Store,
    /// Every acknowledged object that nobody has tried to purge.
    objects: BTreeMap<ObjectId, Object>,
    /// A purge may take the last good bytes of another object with the same content.
    purged: BTreeSet<Digest>,
    puts: usize,
    verbose: bool,
}

impl Site {
    pub(super) async fn start(rig: Rig, verbose: bool) -> Self {
        let (objects, purged) = Default::default();
        Self { store: rig.init().await, rig, objects, purged, puts: 0, verbose }
    }

    fn tell(&self, news: impl std::fmt::Debug) {
        if self.verbose {
            println!("{news:?}");
        }
    }

    /// The objects whose bytes are in some container, loose file or file set aside, in one piece.
    /// The outputs of an unfinished rewrite do not count, since nothing has ever relied on them.
    pub(super) fn intact(&self) -> BTreeSet<ObjectId> {
        let drafts = self.rig.staging.files("drafts/").into_keys().collect::<Vec<_>>().concat();
        let counts = |file: &String| {
            let id = file.rsplit('/').next().unwrap().trim_end_matches(".tar");
            [": containers/", ": loose/", ": aside/"].iter().any(|place| file.contains(place))
                && !drafts.contains(id)
        };
        let is_intact = |object: &&Object| self.rig.traces(content_of(object)).iter().any(counts);
        self.objects.values().filter(is_intact).map(|object| object.id).collect()
    }

    pub(super) async fn step(&mut self, random: &mut Rng) {
        let any = random.choice(listing(&self.store).await.into_values().collect::<Vec<_>>());
        let work = match (random.u8(..30), any) {
            (0..7, Some(object)) => return self.harm_object(&object, random),
            (7..9, _) => return self.harm_container(random).await,
            (9..11, _) => return self.audit_and_compare().await,
            (11, _) => return self.lose_the_index().await,
            (12..16, _) => Work::Preserve,
            (16..19, _) => Work::Repair,
            (19, Some(object)) => Work::Read(object),
            (20, Some(object)) => Work::Purge(object),
            (21..23, Some(object)) => Work::Accept(self.a_lost_one().await.unwrap_or(object)),
            (23, Some(object)) => Work::Supply(self.a_lost_one().await.unwrap_or(object)),
            (24, Some(object)) => {
                Work::Put(format!("{}#{}", object.name, self.puts), object.size as usize)
            }
            _ => {
                let size = if random.u8(..30) == 0 { BLOCK + 5000 } else { random.usize(40..3000) };
                Work::Put(format!("object {}", self.puts), size)
            }
        };
        self.work(work, random).await;
    }

    async fn a_lost_one(&self) -> Option<Object> {
        self.store.losses().next().await.map(|loss| loss.unwrap().object)
    }

    async fn work(&mut self, work: Work, random: &mut Rng) {
        let away = (random.u8(..8) == 0).then(|| random.usize(..self.rig.tiers.len()));
        let faults = [Fault::Error, Fault::Full, Fault::Kill, Fault::PowerCut];
        let fault = (random.u8(..3) == 0).then(|| (faults[random.usize(..4)], random.u64(..300)));
        self.tell((&work, away, fault));
        let before = self.intact();
        away.iter().for_each(|&tier| self.rig.tiers[tier].2.set(Presence::Down));
        fault.iter().for_each(|&(fault, calls)| self.rig.world.arm(fault, calls));
        let outcome = self.attempt(work).await;
        self.tell(&outcome);
        let fired = self.rig.world.disarm();
        self.rig.tiers.iter().for_each(|(.., tier)| tier.set(Presence::There));
        if matches!(fired, Some(Fault::Kill | Fault::PowerCut)) {
            self.rig.kill();
            if fired == Some(Fault::PowerCut) {
                self.rig.staging.lose_power();
            }
            self.store = self.rig.open().await;
        }
        if fired.is_some() {
            self.forget_what_looks_torn(&before).await;
        }
        self.require_still_intact(before);
    }

    /// Rot in a container's last group looks like a write that the crash tore, and is set aside as one.
    async fn forget_what_looks_torn(&mut self, intact: &BTreeSet<ObjectId>) {
        for object in self.objects.values().cloned().collect::<Vec<_>>() {
            if self.store.stat(object.id).await.is_err_and(|error| error.is(ErrorKind::NotFound)) {
                let is_staged =
                    self.rig.tiers.iter().all(|(.., tier)| tier.copy(object.container).is_none());
                let has_twin =
                    self.objects.values().filter(|other| other.sha256 == object.sha256).count() > 1;
                assert!(
                    is_staged && (has_twin || !intact.contains(&object.id)),
                    "a crash forgot {}",
                    object.name
                );
                self.objects.remove(&object.id);
            }
        }
    }

    fn require_still_intact(&self, before: BTreeSet<ObjectId>) {
        let is_kept = |object: &&Object| !self.rig.traces(content_of(object)).is_empty();
        let after = self.objects.values().filter(is_kept).map(|object| object.id).collect();
        for object in before.difference(&after).filter_map(|id| self.objects.get(id)) {
            assert!(self.purged.contains(&object.sha256), "the store destroyed {}", object.name);
        }
    }

    async fn attempt(&mut self, work: Work) -> Result<()> {
        let (store, quiet) = (self.store.clone(), Observer::default());
        match work {
            Work::Put(name, size) => {
                self.puts += 1;
                let bytes = content(name.split('#').next().unwrap(), size);
                let object = store.put_bytes(bytes, named(&name)).await?;
                self.objects.insert(object.id, object);
            }
            Work::Preserve => _ = store.preserve().await?,
            Work::Repair => _ = store.repair(&quiet).await?,
            Work::Read(object) => assert_eq!(read(&store, &object).await?, content_of(&object)),
            Work::Purge(object) => {
                self.objects.remove(&object.id);
                self.purged.insert(object.sha256);
                purge(&store, &object).await?;
            }
            Work::Accept(object) => {
                store.accept_loss(&[object.id.into()], "it is gone", &Observer::default()).await?;
            }
            Work::Supply(object) => {
                store
                    .supply_original(stream_of(content_of(&object)), object.size, object.sha256)
                    .await?;
                store.repair(&quiet).await?;
            }
        }
        Ok(())
    }

    /// Flips a bit of it in each place that is chosen: the same bit, or any.
    fn harm_object(&self, object: &Object, random: &mut Rng) {
        let (same, is_alike) = (random.u64(..object.size), random.bool());
        let spot = |random: &mut Rng| {
            object.offset + if is_alike { same } else { random.u64(..object.size) }
        };
        for (name, _, tier) in &self.rig.tiers {
            let (at, length) =
                (spot(random), tier.copy(object.container).map_or(0, |copy| copy.len()));
            if random.u8(..4) > 0 && !object.is_loose() && at < length as u64 {
                self.tell(("rots", &object.name, name, at));
                tier.flip(object.container, at);
            }
        }
        let key = match object.is_loose() {
            true => format!("loose/{}", object.id),
            false => format!("containers/{}.tar", object.container),
        };
        if random.bool() && !self.rig.staging.files(&key).is_empty() {
            let at = spot(random) as usize;
            self.tell(("rots in staging", &object.name, at));
            self.rig.staging.tamper(&key, |bytes| bytes[at] ^= 1 << (at % 8));
        }
    }

    async fn harm_container(&self, random: &mut Rng) {
        let Some(row) = random.choice(containers(&self.store).await) else { return };
        let (kind, share) = (random.u8(..3), random.f64());
        for (name, _, tier) in &self.rig.tiers {
            let length = tier.copy(row.id).map_or(0, |copy| copy.len());
            let at = (length as f64 * share) as usize;
            if length == 0 || random.u8(..4) == 0 {
                continue;
            }
            self.tell(("is harmed", row.id, name, kind, at));
            match kind {
                0 => tier.lose(&tier.key_of(row.id)),
                1 => tier.tamper(row.id, |bytes| bytes.truncate(at)),
                _ => tier.flip(row.id, at as u64),
            }
        }
    }

    /// Only an object that was not safe can be forgotten with it.
    async fn lose_the_index(&mut self) {
        self.audit_and_compare().await;
        let (intact, status) = (self.intact(), self.store.status().await.unwrap());
        let is_sound =
            status.lost_objects + status.tiers.iter().map(|tier| tier.damaged).sum::<u64>() == 0;
        self.rig.kill();
        self.rig.index = SimIndex::new(&self.rig.world);
        let found = self.rig.rebuild(Default::default()).await;
        self.tell(("the index is rebuilt", found));
        self.store = self.rig.open().await;
        self.require_still_intact(intact);
        for id in self.objects.keys().copied().collect::<Vec<_>>() {
            if self.store.stat(id).await.is_err_and(|error| error.is(ErrorKind::NotFound)) {
                assert!(!is_sound, "a rebuild forgot {id}");
                self.objects.remove(&id);
            }
        }
    }

    pub(super) async fn audit_and_compare(&self) {
        self.tell(audit(&self.store, AuditOptions::all()).await);
        truth::compare(&self.rig, &self.store).await;
        let listed = listing(&self.store).await;
        assert!(self.objects.values().all(|object| listed.contains_key(object.name.as_str())));
    }

    /// One tier alone has every object's name, digest, loss and reason.
    pub(super) async fn check_another_site_knows_the_same(&self) {
        let mut other = self.rig.elsewhere();
        other.settings.min_copies = None;
        other.rebuild(Default::default()).await;
        let rebuilt = other.open().await;
        let objects = listing(&self.store).await;
        assert_eq!(listing(&rebuilt).await, objects);
        for id in objects.values().map(|object| object.id) {
            let (ours, its) = (self.store.stat(id).await.unwrap(), rebuilt.stat(id).await.unwrap());
            assert_eq!(
                (ours.health == Health::Lost, ours.accepted),
                (its.health == Health::Lost, its.accepted)
            );
        }
    }
}
