//! Where a container can be read from, and what it means if that fails.

use std::sync::Arc;

use super::Copier;
use crate::backend::LocationTier;
use crate::format::cursor::File;
use crate::format::keys::tier;
use crate::store::hidden::MOST_TRIED;
use crate::store::tiers::TierInUse;
use crate::{CheckMethod, CheckResult, Container, Error, ErrorKind, Result};

/// Somewhere that a container can be read from.
pub(crate) struct Source {
    /// `None` for a file in staging.
    pub(crate) tier: Option<Arc<TierInUse>>,
    pub(crate) file: File,
}

impl Copier<'_> {
    /// Where the index has copies, best first. One that is known to be bad comes last, in case that check was wrong.
    pub(crate) fn sources(&self, row: &Container) -> Vec<Source> {
        let mut sources = self.all_sources(row);
        sources.retain(|source| {
            source.tier.as_ref().is_none_or(|tier| row.copy_on(tier.id).is_some())
        });
        sources
    }

    /// Also the other tiers, since a medium that was given a new id still has its copies.
    pub(crate) fn all_sources(&self, row: &Container) -> Vec<Source> {
        let staged = (row.is_staged() && row.node == self.node)
            .then(|| Source { tier: None, file: self.staging.container(row.id) });
        let mut tiers = self.tiers.media();
        tiers.sort_by_key(|tier| (!row.counts_on(tier.id), row.copy_on(tier.id).is_none()));
        let on_tiers = tiers.into_iter().filter_map(|tier| {
            Some(Source { file: tier.configured().ok()?.file(row.id, tier::TAR), tier: Some(tier) })
        });
        staged.into_iter().chain(on_tiers).collect()
    }

    /// Those, and the earlier versions that have the right size. Also gives why a tier could not
    /// list its versions.
    pub(crate) async fn last_resorts(&self, row: &Container) -> (Vec<Source>, Option<Error>) {
        let (mut sources, mut failure) = (self.all_sources(row), None);
        for medium in self.tiers.media() {
            let Ok(tier) = medium.configured() else { continue };
            let hidden = tier.hidden(&tier::file(row.id, tier::TAR)).await;
            let hidden = hidden.map_err(|error| failure = Some(error)).unwrap_or_default();
            let whole =
                hidden.of(row.id, tier::TAR).filter(|version| version.entry.size == row.size);
            sources.extend(whole.take(MOST_TRIED).map(|version| Source {
                tier: Some(medium.clone()),
                file: tier.file_at(version.entry.key.clone()),
            }));
        }
        (sources, failure)
    }

    /// Tells what a source's failure means, asks for it if it is cold, and records it if it is news.
    pub(crate) async fn judge(
        &self,
        row: &Container,
        source: &Source,
        error: Error,
    ) -> Result<(CheckResult, Error)> {
        let Some(tier) = &source.tier else {
            return Ok((CheckResult::of_failure(&error), error.context("staging")));
        };
        let (result, error) = self.tiers.judge(tier, error).await;
        if result == CheckResult::Offline {
            return Ok(match tier.configured()?.shelf().stage(source.file.key()).await {
                Ok(_) => (
                    result,
                    Error::new(
                        ErrorKind::Offline,
                        format!(
                            "a restore from tier {} has started: run this again later",
                            tier.name
                        ),
                    ),
                ),
                Err(error) => (CheckResult::Unreachable, error),
            });
        }
        let is_current = *source.file.key() == tier::file(row.id, tier::TAR);
        if result.is_damage() && is_current && row.counts_on(tier.id) {
            let check = self
                .recorder
                .check(row, Some(tier), CheckMethod::Read, self.who)
                .failed(result, &error);
            self.recorder.record(check, Vec::new()).await?;
        }
        Ok((result, error.context(format_args!("tier {}", tier.name))))
    }

    /// Lets a source go cold again. If that fails it stays readable, which only costs money.
    pub(crate) async fn release(&self, source: &Source) {
        if let Some(tier) = source.tier.as_ref().and_then(|tier| tier.configured().ok())
            && let Err(error) = tier.shelf().release(source.file.key()).await
        {
            tracing::warn!("{}", tier.blame(error));
        }
    }
}
