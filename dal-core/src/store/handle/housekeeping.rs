//! The store's methods that look after containers. Those that concern every node run under a lease.

use std::sync::Arc;

use crate::backend::{ByteStream, IndexStore};
use crate::store::housekeeping::originals;
use crate::store::index::{erased, summaries};
use crate::store::leases::{AUDIT, HOUSEKEEPING};
use crate::store::{preserve, rebuild};
use crate::{
    Accepted, AuditOptions, Builder, Container, Digest, Finding, Findings, Loss, ObjectId,
    Observer, PreserveOptions, Preserved, Rebuilt, Result, RetireOptions, Store, Tier, TierName,
};

/// Housekeeping.
impl Store {
    /// Closes and seals the containers, copies them to every tier, reads each copy back, and frees
    /// staging. Writers go on meanwhile.
    ///
    /// If a container cannot be preserved, the others still are, and then this fails. Staging keeps
    /// that container, and the next run finishes the job.
    pub async fn preserve(&self) -> Result<Preserved> {
        self.preserve_with(PreserveOptions::default(), &Observer::default()).await
    }

    /// Preserves, and reports each container as it leaves staging.
    pub async fn preserve_with(
        &self,
        options: PreserveOptions,
        observer: &Observer<Container>,
    ) -> Result<Preserved> {
        let _alone = self.parts.ready_to_maintain().await?;
        let crew = self.crew(&self.parts.index);
        crew.media().mend_markers(observer).await?;
        let preserver = crew.preserver();
        let (glance, survey) = preserver.glance().await?;
        if erased::is_owed(&self.parts.index).await?
            && let Err(error) = preserver.erase(Vec::new(), Vec::new(), true).await
        {
            observer.warn(error.context(
                "a purge is not finished, since metadata of what was purged is still stored",
            ));
        }
        let merged = self.finish_merge(observer).await;
        let preserved = preserver.run(options, observer).await;
        let caught_up = async {
            // A repair that holds the lease does this too.
            let Some(lease) = self.parts.leases.try_take(HOUSEKEEPING).await? else {
                return Ok(());
            };
            let preserver = self.crew(&lease.index).preserver();
            lease.during(preserver.catch_up(&survey, observer)).await
        };
        let caught_up = caught_up.await;
        glance.remember_after_writing(&self.parts.index, self.now()).await;
        summaries::refresh(&self.parts.index, self.parts.settings.containers_per_summary).await;
        crew.locks().renew(observer).await?;
        preserved.and_then(|preserved| merged.and(caught_up).map(|()| preserved))
    }

    /// Rewrites the preserved containers in which two histories have met. It goes on past failures.
    async fn finish_merge(&self, observer: &Observer<Container>) -> Result<()> {
        let mut rows = preserve::tangled(&self.parts.index).await?;
        rows.retain(|row| !row.is_staged());
        if rows.is_empty() {
            return Ok(());
        }
        let Some(lease) = self.parts.leases.try_take(HOUSEKEEPING).await? else { return Ok(()) };
        let preserver = self.crew(&lease.index).preserver();
        let untangle = async {
            let mut outcome = Ok(());
            for row in rows {
                outcome = outcome.and(preserver.untangle(row, observer).await);
            }
            outcome
        };
        lease.during(untangle).await
    }

    /// Recomputes an object's SHA-256 in staging and on every online copy, and records the results.
    pub async fn verify(&self, id: ObjectId, observer: &Observer<Finding>) -> Result<Findings> {
        self.parts.ready_to_read().await?;
        self.parts.reader().verify(id, &self.who, observer).await
    }

    /// Reads the copies that are due, longest unchecked first, and records the results. It changes
    /// no copy, goes on past bad ones, and keeps what it has checked if it is interrupted.
    pub async fn audit(
        &self,
        options: AuditOptions,
        observer: &Observer<Finding>,
    ) -> Result<Findings> {
        self.parts.ready_to_read().await?;
        self.parts.tiers.reload().await?;
        if options.dry_run {
            let auditor = self.crew(&self.parts.index).auditor();
            return auditor.run(&options, observer).await;
        }
        let lease = self.parts.leases.take(AUDIT).await?;
        let crew = self.crew(&lease.index);
        let audit = async {
            let unlocked = crew.locks().renew(observer).await?;
            let found = crew.auditor().run(&options, observer).await?;
            Ok(Findings { incomplete: found.incomplete + unlocked, ..found })
        };
        lease.during(audit).await
    }

    /// Heals damaged and missing copies, fills new tiers, and deletes superseded copies.
    ///
    /// Where no copy of a container can be made whole, its intact objects get a new one. The bytes
    /// of the others are looked for by their SHA-256, in all that staging and the tiers hold.
    pub async fn repair(&self, observer: &Observer<Finding>) -> Result<Findings> {
        let lease = self.parts.ready_to_keep_house().await?;
        let crew = self.crew(&lease.index).insistent();
        let repair = async {
            self.parts.alone(crew.media().mend_markers(observer)).await?;
            let found = crew.repairer().run(observer).await?;
            let unlocked = crew.locks().renew(observer).await?;
            Ok(Findings { incomplete: found.incomplete + unlocked, ..found })
        };
        lease.during(repair).await
    }

    /// Puts a file into staging, from which the next [`repair`](Self::repair) heals each lost
    /// object that has its SHA-256. That repair then removes it.
    pub async fn supply_original(&self, body: ByteStream, size: u64, sha256: Digest) -> Result<()> {
        self.parts.ready_to_write().await?;
        originals::receive(&self.parts.staging, body, size, sha256).await
    }

    /// Gives up lost objects, or lost containers with their objects, so that audits pass again.
    ///
    /// It is no purge: each object keeps its name, its digest and its damaged bytes, stays listed as
    /// lost, and can still be healed. It refuses an object that is not lost.
    pub async fn accept_loss(
        &self,
        ids: &[uuid::Uuid],
        reason: &str,
        observer: &Observer<Loss>,
    ) -> Result<Accepted> {
        let lease = self.parts.ready_to_keep_house().await?;
        let repairer = self.crew(&lease.index).repairer();
        lease.during(repairer.accept(ids, reason, observer)).await
    }

    /// Reports the copies that [`repair`](Self::repair) would write, and changes nothing.
    pub async fn plan_repair(&self, observer: &Observer<Finding>) -> Result<Findings> {
        self.parts.ready_to_read().await?;
        self.crew(&self.parts.index).repairer().plan(observer).await
    }

    /// The tiers that are configured, in use or not.
    pub fn tiers(&self) -> Vec<Tier> {
        self.parts.tiers.configured()
    }

    /// The names of the tiers in use.
    pub fn tiers_in_use(&self) -> Vec<TierName> {
        self.parts.tiers.in_use().iter().map(|tier| tier.name.clone()).collect()
    }

    /// Takes `builder`'s tiers as the configured ones, and nothing else of it. Which tiers are in
    /// use does not change.
    pub async fn reconfigure_tiers(&self, builder: Builder) -> Result<()> {
        self.parts.ready_to_read().await?;
        self.parts.tiers.reconfigure(builder.into_tiers()?).await
    }

    /// Takes a configured tier into use. [`repair`](Self::repair) then fills it.
    pub async fn add_tier(&self, name: &TierName) -> Result<()> {
        let lease = self.parts.ready_to_keep_house().await?;
        let media = self.crew(&lease.index).media();
        lease.during(self.parts.alone(media.add(name))).await
    }

    /// Accepts another medium, usually a blank one, in a tier's place. [`repair`](Self::repair) then fills it.
    pub async fn replace_tier(&self, name: &TierName) -> Result<()> {
        let lease = self.parts.ready_to_keep_house().await?;
        let media = self.crew(&lease.index).media();
        lease.during(self.parts.alone(media.replace(name))).await
    }

    /// Takes a tier out of use, unless a container would be left with too few copies. It first reads
    /// the copies that it will rely on, and it deletes nothing.
    pub async fn retire_tier(&self, name: &TierName) -> Result<()> {
        self.retire_tier_with(name, RetireOptions::default(), &Observer::default()).await
    }

    /// Retires a tier, with options, and shows how far the reading has come.
    pub async fn retire_tier_with(
        &self,
        name: &TierName,
        options: RetireOptions,
        observer: &Observer<()>,
    ) -> Result<()> {
        let lease = self.parts.ready_to_keep_house().await?;
        let retirer = self.crew(&lease.index).retirer();
        lease.during(retirer.run(name, options, observer.progress())).await
    }

    /// The drill: rebuilds into `scratch`, an empty index, and compares that with the live one.
    ///
    /// Each difference is a warning to `observer`, and counts among the [problems](Rebuilt::problems).
    pub async fn check_rebuild(
        &self,
        scratch: Arc<dyn IndexStore>,
        observer: &Observer<Container>,
    ) -> Result<Rebuilt> {
        self.parts.journal.settle().await?;
        let lease = self.parts.leases.take(HOUSEKEEPING).await?;
        lease.during(self.parts.alone(rebuild::drill(&self.parts, scratch, observer))).await
    }
}
