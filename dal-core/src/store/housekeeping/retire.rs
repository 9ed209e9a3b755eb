//! Taking a tier out of use, once the others are shown to have all that it has.

use std::{future::ready, sync::Arc};

use futures::{TryStreamExt, stream::BoxStream};

use super::AuditLevel;
use super::examine::{Examined, examine};
use crate::backend::Batch;
use crate::store::checks::Recorder;
use crate::store::index::{Index, spaces::TIERS};
use crate::store::preserve::Survey;
use crate::store::tiers::{TierInUse, Tiers};
use crate::{
    CheckMethod, CheckResult, Container, ContainerState, Error, ErrorKind, Progress, Result, Role,
    TierName,
};

/// How to retire a tier.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RetireOptions {
    /// Trust the other tiers' listings and last checks, and read none of their copies.
    pub no_verify: bool,
}

pub(crate) struct Retirer<'a> {
    pub(crate) index: &'a Index,
    pub(crate) tiers: &'a Tiers,
    pub(crate) recorder: Recorder,
    pub(crate) min_copies: Option<usize>,
    pub(crate) who: &'a str,
    pub(crate) maintenance: &'a tokio::sync::Mutex<()>,
}

impl Retirer<'_> {
    pub(crate) async fn run(
        &self,
        name: &TierName,
        options: RetireOptions,
        progress: &Progress,
    ) -> Result<()> {
        // The listings go first, so that a refusal comes before hours of reading.
        let (survey, needed) = self.require_listed(name).await?;
        if !options.no_verify {
            self.require_readable(name, &survey, needed, progress).await?;
        }
        // A preserve may have relied on the tier meanwhile.
        let _alone = self.maintenance.lock().await;
        self.require_listed(name).await?;
        self.index.apply(Batch::durable().with(TIERS.unset(name))).await?;
        self.tiers.reload().await
    }

    /// Gives the other tiers' listings, and how many copies each container needs on them.
    async fn require_listed(&self, name: &TierName) -> Result<(Survey, usize)> {
        let survey = Survey::of(self.index, self.tiers, self.others(name)?).await?;
        survey.require_all_known()?;
        // A tier that does not answer is not waited for, or two dead ones could never be retired.
        let answering = survey.tiers.iter().filter(|(_, listing)| listing.is_ok()).count();
        let needed = self.min_copies.unwrap_or(answering.max(1));
        let mut rows = self.preserved();
        while let Some(row) = rows.try_next().await? {
            if let Err(mut error) =
                require_enough(name, &row, holders(&row, &survey).count(), needed)
            {
                for (tier, listing) in
                    survey.tiers.iter().filter(|(tier, _)| row.counts_on(tier.id))
                {
                    if listing.as_ref().is_ok_and(|listed| !listed.has_all_of(&row)) {
                        self.recorder.note_fault(&row, tier, self.who).await?;
                        error = error.context(format_args!(
                            "a copy on tier {} is missing or has another size",
                            tier.name
                        ));
                    }
                }
                return Err(self.with_way_on(name, error).await);
            }
        }
        Ok((survey, needed))
    }

    /// A repair writes no successor while a tier is away that may have a good copy.
    async fn with_way_on(&self, name: &TierName, error: Error) -> Error {
        let answers = async { self.tiers.reach(&*self.tiers.named(name)?).await.map(drop) };
        match answers.await {
            Ok(()) => error,
            Err(_) => Error::refused(format!(
                "{error}. If that waits for {name}, and {name} is gone for good, point it at a blank \
                 medium and run `dal tier replace {name}`"
            )),
        }
    }

    async fn require_readable(
        &self,
        name: &TierName,
        survey: &Survey,
        needed: usize,
        progress: &Progress,
    ) -> Result<()> {
        let mut rows = self.preserved();
        while let Some(row) = rows.try_next().await? {
            progress.expect(row.size * needed as u64);
        }
        let mut rows = self.preserved();
        while let Some(row) = rows.try_next().await? {
            let (mut good, holders) = (0, holders(&row, survey).collect::<Vec<_>>());
            // One that was preserved since the listing has just been read back.
            let is_new = holders.len() < needed;
            for tier in holders {
                if good < needed && self.is_good(&row, tier, progress).await? {
                    good += 1;
                }
            }
            require_enough(name, &row, if is_new { needed } else { good }, needed)?;
        }
        Ok(())
    }

    fn preserved(&self) -> BoxStream<'_, Result<Container>> {
        let is_preserved = |row: &Container| ready(row.state == ContainerState::Preserved);
        Box::pin(self.index.containers().try_filter(is_preserved))
    }

    /// The other preservation media, the cold ones last.
    fn others(&self, name: &TierName) -> Result<Vec<Arc<TierInUse>>> {
        self.tiers.named(name)?;
        let mut others = self.tiers.in_use().to_vec();
        others.retain(|tier| tier.name != *name && tier.role == Role::Preservation);
        others.sort_by_key(|tier| (tier.id, tier.configured().is_err()));
        others.dedup_by_key(|tier| tier.id);
        others.sort_by_key(|tier| tier.description.cold);
        if others.len() < self.min_copies.unwrap_or(1) {
            return Err(Error::refused(format!(
                "without {name} there would be too few preservation tiers: add another first"
            )));
        }
        Ok(others)
    }

    async fn is_good(
        &self,
        row: &Container,
        tier: &TierInUse,
        progress: &Progress,
    ) -> Result<bool> {
        let (configured, name) = (tier.configured()?, &tier.name);
        let examined = examine(self.index, row, configured, AuditLevel::Container, progress).await;
        let Examined { fault, damaged, .. } = examined.map_err(|error| match error.kind() {
            // Restoring a whole tier has a price, so it is not begun unasked.
            ErrorKind::Offline => Error::refused(format!(
                "the copies on tier {name} are cold, and cannot be read now. Check them with \
                 `dal audit --all --tier {name}`, then retire with --no-verify"
            )),
            _ => configured.blame(error),
        })?;
        let Some(cause) = fault else { return Ok(true) };
        let check = self.recorder.check(row, Some(tier), CheckMethod::Container, self.who);
        let damaged = damaged.iter().map(|object| object.id).collect();
        self.recorder.record(check.failed(CheckResult::Corrupt, &cause), damaged).await?;
        Ok(false)
    }
}

/// The tiers whose copy counts, and is listed now with its right size.
fn holders<'a>(row: &'a Container, survey: &'a Survey) -> impl Iterator<Item = &'a TierInUse> {
    let listed = survey.tiers.iter().filter(|(tier, listing)| {
        row.counts_on(tier.id) && listing.as_ref().is_ok_and(|listed| listed.has_all_of(row))
    });
    listed.map(|(tier, _)| &**tier)
}

fn require_enough(without: &TierName, row: &Container, left: usize, needed: usize) -> Result<()> {
    if left >= needed {
        return Ok(());
    }
    Err(Error::refused(format!(
        "without {without}, container {} would have too few good preservation copies within reach \
         ({left} of {needed}): run `dal repair` first",
        row.id
    )))
}
