//! Sending one container to tiers, and proving what has arrived.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use futures::{StreamExt, TryStreamExt, future::join_all};
use parking_lot::Mutex;

use super::{Copier, Listed, Source};
use crate::backend::{LocationTier, Receipt, UploadOptions};
use crate::format::cursor::File;
use crate::format::keys::{self, tier};
use crate::format::tail::{Seal, Tail};
use crate::store::proof::{guarded, verify, verify_each};
use crate::store::shelf::is_refusal;
use crate::store::strikes::Work;
use crate::store::tiers::TierInUse;
use crate::store::{Tier, lag};
use crate::{CheckMethod, Container, Error, ErrorKind, Progress, Result};

/// Sending so many bytes in vain is a cost, even if the tier keeps none of them.
const DEAR: u64 = 32 << 20;

/// Which end a copy failed at.
pub(super) enum Fault {
    Source(Error),
    Target(Error),
}

struct Upload<'a> {
    row: &'a Container,
    source: &'a File,
    target: &'a TierInUse,
    tier: &'a Tier,
    progress: &'a Progress,
    /// A first copy from staging is proven by its read-back, which saves hashing it twice. Any file
    /// that is there already may have good bytes that staging has lost.
    is_proven_later: bool,
    sent: Arc<AtomicU64>,
}

impl Upload<'_> {
    fn at_target(&self, error: Error) -> Fault {
        Fault::Target(self.tier.blame(error))
    }

    async fn put(&self, beside: bool) -> Result<Receipt, Fault> {
        let (row, fault, sent) = (self.row, Arc::new(Mutex::new(None)), self.sent.clone());
        let bytes = self.source.whole().await.map_err(Fault::Source)?;
        let sha256 = row.sha256.filter(|_| !self.is_proven_later);
        let body = guarded(bytes, row.size, sha256, self.progress.clone(), fault.clone())
            .inspect_ok(move |chunk| _ = sent.fetch_add(chunk.len() as u64, Relaxed))
            .boxed();
        let (key, options) =
            (tier::file(row.id, tier::TAR), UploadOptions::new(row.size).cold(true));
        let put = match beside {
            true => self.tier.shelf().put_beside(&key, body, options).await,
            false => self.tier.shelf().put(&key, body, options).await,
        };
        match fault.lock().take() {
            Some(error) => Err(Fault::Source(error)),
            None => put.map_err(|error| self.at_target(error)),
        }
    }

    /// Writes over the damaged file, or else beside it.
    async fn replace(&self) -> Result<Receipt, Fault> {
        let key = tier::file(self.row.id, tier::TAR);
        let is_replaced = self.tier.shelf().is_replaced(&key).await;
        if !is_replaced.map_err(|error| self.at_target(error))?
            && !self.tier.protection().await.write_once
        {
            match self.put(false).await {
                Err(Fault::Target(error)) if is_refusal(&error) => {}
                outcome => return outcome,
            }
        }
        self.put(true).await
    }

    /// The copy, unless it cannot be read and the service's word must do.
    fn to_read_back(&self, receipt: Receipt) -> Option<File> {
        let is_confirmed = receipt == Receipt::ServiceConfirmed && !self.is_proven_later;
        (!is_confirmed).then(|| self.tier.file(self.row.id, tier::TAR))
    }

    /// `read_back` is what came of [that](Self::to_read_back).
    async fn judge(&self, read_back: Option<Result<()>>) -> Result<CheckMethod, Fault> {
        let error = match read_back {
            None => return Ok(CheckMethod::ServiceConfirmed),
            Some(Ok(())) => return Ok(CheckMethod::ReadBack),
            Some(Err(error)) => error,
        };
        if self.is_proven_later && error.is(ErrorKind::Corrupt) {
            verify(self.row, self.source, &Progress::default()).await.map_err(Fault::Source)?;
        }
        Err(self.at_target(error.context("reading the copy back")))
    }

    /// Whether an upload that ended so is on the bill.
    async fn was_paid_for(&self, error: &Error) -> bool {
        let (sent, key) = (self.sent.load(Relaxed), tier::file(self.row.id, tier::TAR));
        match error.kind() {
            _ if sent < self.row.size => false,
            ErrorKind::Full => false,
            _ if sent >= DEAR => true,
            ErrorKind::Refused | ErrorKind::Corrupt => self.tier.shelf().stat(&key).await.is_ok(),
            _ => false,
        }
    }
}

impl Copier<'_> {
    /// Copies to all of `targets` at once. Gives what came of each, in the same order.
    pub(super) async fn copy(
        &self,
        row: &Container,
        source: &Source,
        targets: &[Arc<TierInUse>],
        progress: &Progress,
    ) -> Vec<Result<CheckMethod, Fault>> {
        let sent =
            join_all(targets.iter().map(|target| self.send(row, source, target, progress))).await;
        let copies: Vec<_> = sent.iter().flatten().filter_map(|(_, copy)| copy.clone()).collect();
        let mut proofs = verify_each(row, &copies, progress).await.into_iter();
        let mut outcomes = Vec::new();
        for sent in sent {
            let read = sent.map(|(upload, copy)| (upload, copy.and_then(|_| proofs.next())));
            outcomes.push(self.conclude(read));
        }
        join_all(outcomes).await
    }

    /// Gives the upload, with the copy that is to be read back.
    async fn send<'a>(
        &self,
        row: &'a Container,
        source: &'a Source,
        target: &'a TierInUse,
        progress: &'a Progress,
    ) -> Result<(Upload<'a>, Option<File>), Fault> {
        let tier = target.configured().map_err(Fault::Target)?;
        let found = Listed::find(tier, row.id).await;
        let is_vacant = found.map_err(|error| Fault::Target(tier.blame(error)))?.is_none();
        if !is_vacant {
            self.require_no_rival(row, source, tier).await?;
        }
        let is_first = is_vacant && source.tier.is_none() && row.copy_on(target.id).is_none();
        let is_proven_later = is_first && !target.description.cold;
        let upload = Upload {
            row,
            source: &source.file,
            target,
            tier,
            progress,
            is_proven_later,
            sent: Arc::default(),
        };
        let receipt = if is_vacant { upload.put(false).await } else { upload.replace().await };
        let copy = upload.to_read_back(self.count_if_paid_for(&upload, receipt).await?);
        Ok((upload, copy))
    }

    async fn conclude(
        &self,
        read: Result<(Upload<'_>, Option<Result<()>>), Fault>,
    ) -> Result<CheckMethod, Fault> {
        let (upload, read_back) = read?;
        let outcome = async {
            let method = upload.judge(read_back).await?;
            let completed = self.complete(upload.row, upload.source, upload.tier).await;
            completed.map(|()| method).map_err(|error| upload.at_target(error))
        };
        self.count_if_paid_for(&upload, outcome.await).await
    }

    /// Notes a failure that is on the bill, so that it is not repeated without end.
    async fn count_if_paid_for<T>(
        &self,
        upload: &Upload<'_>,
        outcome: Result<T, Fault>,
    ) -> Result<T, Fault> {
        if let Err(Fault::Target(error)) = &outcome
            && upload.was_paid_for(error).await
        {
            let work = Work::Upload(upload.row.id);
            self.strikes.add(work, upload.target, error).await.map_err(Fault::Target)?;
        }
        outcome
    }

    async fn require_no_rival(
        &self,
        row: &Container,
        source: &Source,
        tier: &Tier,
    ) -> Result<(), Fault> {
        let may_replace = self.gate.may_replace(row, tier, &source.file).await;
        if matches!(may_replace, Ok(true)) {
            return Ok(());
        }
        // The comparison means nothing if it is the source that is wrong.
        verify(row, &source.file, &Progress::default()).await.map_err(Fault::Source)?;
        let sign = format!("tier {} holds another container under the id {}", tier.name, row.id);
        Err(Fault::Target(match may_replace {
            Ok(_) => lag::note(self.index, sign).await,
            Err(error) => tier.blame(error),
        }))
    }

    /// Writes the small files of a copy that has been proven, and locks it, and lets it go cold.
    pub(super) async fn complete(&self, row: &Container, source: &File, tier: &Tier) -> Result<()> {
        tier.shelf().lock(&tier::file(row.id, tier::TAR)).await?;
        if tier.backend.describe().cold {
            let start = Seal::read(row.id, source, row.size).await?.tail;
            let tail = source.bytes(start..row.size).await?;
            Tail::parse(row.id, start, &tail)?;
            tier.write_checked(&tier::file(row.id, tier::TAIL), tail).await?;
        }
        let line = keys::checksum_line(row.id, row.sha256.unwrap_or_default());
        tier.write_checked(&tier::file(row.id, tier::CHECKSUM), line.into()).await?;
        tier.shelf().release(&tier::file(row.id, tier::TAR)).await
    }
}
