//! Archived blobs, and the scratch blobs through which they are read and replaced.
//!
//! An archived blob is never moved to be read, since leaving Archive early is charged as a
//! deletion. It is copied to an online blob below `restored/`. A policy may forbid deleting or
//! overwriting that, so no scratch name is used twice.

use std::time::Duration;

use dal_core::backend::{Availability, ByteStream};
use dal_core::{Clock, Error, ErrorKind, Result, SystemClock};
use jiff::{SignedDuration, Timestamp};
use object_store::azure::AzureCredential;
use object_store::path::Path;

use super::versions::Listed;
use super::{ARCHIVE, AzureTier, guards};
use crate::cloud::bucket::Place;
use crate::cloud::connection::{Answer, fingerprint};
use crate::cloud::failure::translate;

pub(super) const RESTORED: &str = "restored";
pub(super) const INCOMING: &str = "incoming";

/// Parts a blob's name from what makes its scratch name unique.
const SEPARATOR: &str = "--";

/// An older restored blob says nothing of the archived one today.
const RESTORED_LIFE: SignedDuration = SignedDuration::from_hours(30 * 24);

/// The best restored copy that an archived blob has.
pub(super) enum Restored {
    Fresh(Path),
    /// It serves for a read, whose bytes are checked anyway, and not for an audit.
    Old {
        path: Path,
        has_successor: bool,
    },
    OnItsWay,
    None,
}

pub(super) fn is_archived(blob: &Answer) -> bool {
    blob.header("x-ms-access-tier") == Some(ARCHIVE)
}

fn is_on_its_way(blob: &Answer) -> bool {
    blob.header("x-ms-archive-status").is_some()
        || blob.header("x-ms-copy-status") == Some("pending")
}

fn is_old(modified: Option<Timestamp>) -> bool {
    modified.is_some_and(|made| SystemClock.now().duration_since(made) > RESTORED_LIFE)
}

/// Tells a blob from the one that it replaced. A change of class leaves it alone.
fn tag(blob: &Answer) -> String {
    format!("{SEPARATOR}{:016x}", fingerprint(&blob.header("etag")))
}

impl AzureTier {
    /// What the names of a blob's scratch blobs in `folder` start with. Release 1 used just this.
    fn stem(&self, folder: &str, blob: &Path) -> Path {
        let key = blob.as_ref().strip_prefix(&self.prefix.to_string()).unwrap_or_default();
        self.prefix.path(format_args!("{folder}/{key}"))
    }

    fn new_scratch(&self, folder: &str, path: &Path, blob: &Answer) -> Place {
        let (stem, own) = (self.stem(folder, path), SystemClock.random());
        Path::from(format!("{stem}{}-{own:x}", tag(blob))).into()
    }

    pub(super) async fn scratch(&self, folder: &str, blob: &Path) -> Result<Vec<Listed>> {
        let stem = self.stem(folder, blob);
        let is_own = |rest: &str| rest.is_empty() || rest.starts_with(SEPARATOR);
        self.versions(&stem, |listed| listed.name.strip_prefix(stem.as_ref()).is_some_and(is_own))
            .await
    }

    /// What a policy keeps is left for [`tidy_up`](Self::tidy_up).
    pub(super) async fn discard(&self, folder: &str, blob: &Path) -> Result<()> {
        self.erase_all(&self.scratch(folder, blob).await?).await.map(drop)
    }

    /// It goes from the oldest on, so the first that a policy still keeps ends it.
    pub(super) async fn tidy_up(&self) -> Result<()> {
        let folder = self.prefix.path(RESTORED);
        let is_spent = |listed: &Listed| {
            listed.name.starts_with(&format!("{folder}/"))
                && (is_old(listed.modified) || !listed.is_current)
        };
        for listed in self.versions(&folder, is_spent).await? {
            match self.erase(&listed).await {
                Err(error) if error.is(ErrorKind::Refused) => break,
                erased => erased?,
            }
        }
        Ok(())
    }

    pub(super) async fn restored(&self, place: &Place, blob: &Answer) -> Result<Restored> {
        let stem = self.stem(RESTORED, &place.path);
        let is_of_this_blob = |listed: &&Listed| match listed.name == stem.as_ref() {
            true => place.version.is_none() && listed.modified >= blob.date("last-modified"),
            false => listed.name.contains(&tag(blob)),
        };
        let all = self.scratch(RESTORED, &place.path).await?;
        let mut best = if is_on_its_way(blob) { Restored::OnItsWay } else { Restored::None };
        for listed in all.iter().rev().filter(|listed| listed.is_current).filter(is_of_this_blob) {
            let Some(copy) = self.properties(&listed.path().into()).await? else { continue };
            let is_whole = matches!(copy.header("x-ms-copy-status"), Some("success") | None);
            if is_on_its_way(&copy) {
                best = Restored::OnItsWay;
            } else if is_whole && !is_archived(&copy) && !is_old(copy.date("last-modified")) {
                return Ok(Restored::Fresh(listed.path()));
            } else if is_whole && !is_archived(&copy) {
                return Ok(Restored::Old {
                    path: listed.path(),
                    has_successor: matches!(best, Restored::OnItsWay),
                });
            }
        }
        Ok(best)
    }

    /// Gives the blob's properties too.
    pub(super) async fn look_at(&self, place: &Place) -> Result<(Availability, Answer)> {
        let blob = self.head(place).await?;
        if !is_archived(&blob) {
            return Ok((Availability::Online, blob));
        }
        let availability = match self.restored(place, &blob).await? {
            Restored::Fresh(_) => Availability::Online,
            Restored::OnItsWay | Restored::Old { has_successor: true, .. } => Availability::Pending,
            Restored::Old { .. } | Restored::None => Availability::Offline,
        };
        Ok((availability, blob))
    }

    pub(super) async fn restore(&self, place: &Place, speed: &str) -> Result<Availability> {
        let blob = match self.look_at(place).await? {
            (Availability::Offline, blob) => blob,
            (availability, _) => return Ok(availability),
        };
        let priority = [("x-ms-rehydrate-priority", speed)];
        let scratch = self.new_scratch(RESTORED, &place.path, &blob);
        let asked = match self.copy_online(place, &scratch, &priority).await {
            // A service that cannot copy out of Archive has to move the blob itself.
            Err(error) if error.is(ErrorKind::Offline) => {
                self.set_class(place, "Hot", &priority).await
            }
            copied => copied.map(drop),
        };
        asked.map(|()| Availability::Pending).map_err(|error| error.context("asking for a restore"))
    }

    pub(super) async fn set_class(
        &self,
        place: &Place,
        class: &str,
        more: &[(&str, &str)],
    ) -> Result<()> {
        let headers = [&[("x-ms-access-tier", class)], more].concat();
        self.call("PUT", place, &[("comp", "tier")], &headers).await.map(drop)
    }

    async fn copy_online(&self, from: &Place, to: &Place, more: &[(&str, &str)]) -> Result<Answer> {
        let credential =
            self.clients()?.0.credentials().get_credential().await.map_err(translate)?;
        // A token for the target does not cover the source.
        let token: Vec<_> = match &*credential {
            AzureCredential::SASToken(pairs) => {
                pairs.iter().map(|(name, value)| (&**name, &**value)).collect()
            }
            _ => Vec::new(),
        };
        let source = format!("{}{}", self.url, from.target(&token, "versionid"));
        let headers =
            [&[("x-ms-copy-source", source.as_str()), ("x-ms-access-tier", "Hot")], more].concat();
        self.call("PUT", to, &[], &headers).await
    }

    /// An archived blob cannot be overwritten, so it goes only once its successor is whole beside it.
    pub(super) async fn replace_archived(
        &self,
        place: &Place,
        blob: &Answer,
        body: ByteStream,
        size: u64,
    ) -> Result<()> {
        guards::lock_of(blob).map_or(Ok(()), Err)?;
        let incoming = self.new_scratch(INCOMING, &place.path, blob);
        self.bucket()?.put(&incoming.path, body, size, None).await?;
        if let Err(error) = self.remove(place).await {
            if error.is(ErrorKind::Refused) {
                self.discard(INCOMING, &place.path).await?;
            }
            return Err(error);
        }
        let mut answer = self.copy_online(&incoming, place, &[]).await?;
        // Azure itself gives a copy up after two weeks.
        while answer.header("x-ms-copy-status") == Some("pending") {
            tokio::time::sleep(Duration::from_secs(1)).await;
            answer = self.head(place).await?;
        }
        if answer.header("x-ms-copy-status") != Some("success") {
            let message =
                format!("the service did not finish copying {}, which is kept", incoming.path);
            return Err(Error::new(ErrorKind::Unreachable, message));
        }
        self.discard(INCOMING, &place.path).await
    }
}
