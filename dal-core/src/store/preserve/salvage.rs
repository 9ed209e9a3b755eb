//! Getting a container into staging from its copies, even when none of them is whole.

use std::sync::Arc;

use super::Listed;
use super::{Copier, Source};
use crate::format::assemble::assemble;
use crate::format::cursor::File;
use crate::format::keys::staging::SCRATCH;
use crate::format::keys::tier::TAR;
use crate::store::proof::{guarded, verify};
use crate::{CheckResult, Container, Error, ErrorKind, Progress, Result};

/// A scratch file in staging with the best that the copies give.
pub(crate) struct Salvaged {
    pub(crate) file: File,
    /// Whether no copy has a single byte, so that the file is empty.
    pub(crate) is_nowhere: bool,
    /// Whether it has the container's SHA-256.
    pub(crate) whole: bool,
    /// Why a copy could not be looked at. If the file is not whole, that copy may yet make it so.
    pub(crate) unseen: Option<(CheckResult, Error)>,
}

impl Salvaged {
    fn nowhere() -> Self {
        Self { file: File::empty(), is_nowhere: true, whole: false, unseen: None }
    }

    fn whole(file: File) -> Self {
        Self { file, is_nowhere: false, whole: true, unseen: None }
    }
}

impl Copier<'_> {
    /// Takes the first copy that is whole, or else assembles one.
    pub(crate) async fn fetch(&self, row: &Container, progress: &Progress) -> Result<Salvaged> {
        if row.is_unread() {
            return self.set_copies_aside(row).await.map(|()| Salvaged::nowhere());
        }
        let full = match self.download(row, progress).await {
            Err(error) if error.is(ErrorKind::Full) => error,
            outcome => return outcome,
        };
        // With no room for it, a whole copy is read where it is.
        self.gate.remove_scratch().await?;
        for Source { file, .. } in self.all_sources(row) {
            if verify(row, &file, progress).await.is_ok() {
                return Ok(Salvaged::whole(file));
            }
        }
        Err(full)
    }

    /// Files in which no record can be read may still hold what a person can make out.
    async fn set_copies_aside(&self, row: &Container) -> Result<()> {
        for medium in self.tiers.media() {
            let tier = self.tiers.reach(&medium).await?;
            if let Some(size) = Listed::find(tier, row.id).await?.and_then(|listed| listed.size) {
                self.staging.require_room_to_copy(size).await?;
                self.staging
                    .keep_aside(&row.id.to_string(), tier.file(row.id, TAR), 0..size)
                    .await?;
            }
        }
        Ok(())
    }

    async fn download(&self, row: &Container, progress: &Progress) -> Result<Salvaged> {
        self.staging.require_room_to_copy(row.size).await?;
        let key = SCRATCH.file(format_args!("{}.tar", row.id));
        for source in self.all_sources(row) {
            let fault = Arc::default();
            let failure = match source.file.whole().await {
                Err(error) => error,
                Ok(bytes) => {
                    let bytes =
                        guarded(bytes, row.size, row.sha256, progress.clone(), Arc::clone(&fault));
                    let written = self.staging.write_file(&key, bytes).await;
                    let fault = fault.lock().take();
                    let Some(error) = fault else {
                        written?;
                        self.release(&source).await;
                        return Ok(Salvaged::whole(self.staging.file(key)));
                    };
                    error
                }
            };
            // With an online copy still to try, no restore is started.
            if !failure.is(ErrorKind::Offline) {
                self.judge(row, &source, failure).await?;
            }
        }
        self.assemble(row).await
    }

    pub(crate) async fn assemble(&self, row: &Container) -> Result<Salvaged> {
        let (sources, unlisted) = self.last_resorts(row).await;
        let (mut readable, mut unseen) =
            (Vec::new(), unlisted.map(|error| (CheckResult::Unreachable, error)));
        for source in sources {
            match source.file.bytes(0..1).await {
                Err(error) if !error.is(ErrorKind::Corrupt) => {
                    let failure = self.judge(row, &source, error).await?;
                    unseen = unseen.or(failure.0.is_incomplete().then_some(failure));
                }
                Ok(first) if first.is_empty() => {}
                _ => readable.push(source.file.uncached()),
            }
        }
        if readable.is_empty() {
            return unseen.map_or(Ok(Salvaged::nowhere()), |(_, error)| Err(error));
        }
        let key = SCRATCH.file(format_args!("{}.tar", row.id));
        let objects = self.index.objects_in(row.id).await?;
        self.staging.write_file(&key, assemble(row.id, row.size, &objects, readable)).await?;
        let file = self.staging.file(key);
        let whole = match verify(row, &file, &Progress::default()).await {
            Err(error) if !error.is(ErrorKind::Corrupt) => return Err(error),
            outcome => outcome.is_ok(),
        };
        Ok(Salvaged { file, is_nowhere: false, whole, unseen })
    }
}
