//! Taking submissions from the ingest area.
//!
//! The order is: note the arrival, copy it to the work area, make sure that it has not changed, delete
//! it, drop the note. After a crash the note tells that what is still there is copied already.

use std::collections::{HashMap, HashSet};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use futures::{StreamExt, stream};
use tokio::time::Instant;

use super::arrival::{Arrival, Look, arrival_key};
use super::transfers::{Transfer, contents_of, is_folder, path_in};
use crate::ingest::disk::{self, blocking};
use crate::ingest::unpack::submission;
use crate::ingest::{DepositId, DepositInfo, Ingest};
use crate::{Contractor, Digest, Error, ErrorKind, Name, Result};

/// What the name of a submission starts with while it is deleted.
const TAKEN: &str = ".taken-";

/// With this many deposits under way, the rest wait where they are.
const MAX_UNDER_WAY: usize = 4;

/// The room that a submission needs, in its own sizes: itself, unpacked, and converted.
const ROOM_FACTOR: u64 = 3;

/// Removes the submissions whose deletion was cut off. Gives what it could not.
fn remove_taken(area: &Path) -> HashSet<String> {
    let folders =
        disk::entries(area).unwrap_or_default().into_iter().filter(|folder| is_folder(folder));
    let is_taken = |path: &PathBuf| {
        disk::named::<String>(path).is_some_and(|name| {
            name.strip_prefix(TAKEN).is_some_and(|id| id.parse::<DepositId>().is_ok())
        })
    };
    let taken =
        folders.flat_map(|folder| disk::entries(&folder).unwrap_or_default()).filter(is_taken);
    taken
        .filter_map(|path| disk::remove(&path).err())
        .map(|error| format!("what is deposited already could not be deleted: {error}"))
        .collect()
}

/// Tells of what is in the area and in no contractor's folder.
fn strays(area: &Path) -> HashSet<String> {
    let is_stray = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().as_bytes();
        let is_contractors = is_folder(path) && disk::named::<Contractor>(path).is_some();
        !is_contractors && !name.starts_with(b".") && name != b"lost+found"
    };
    let strays = disk::entries(area).unwrap_or_default().into_iter().filter(is_stray);
    strays
        .map(|path| format!("{} is in no contractor's folder, so it stays", path.display()))
        .collect()
}

/// Whether a process of this machine has anything at or below `path` open for writing.
fn is_being_written(path: &Path) -> bool {
    let Ok(path) = path.canonicalize() else { return false };
    let processes = disk::entries(Path::new("/proc")).unwrap_or_default();
    let mut open = processes
        .iter()
        .filter(|path| disk::named::<u32>(path).is_some())
        .flat_map(|process| disk::entries(&process.join("fd")).unwrap_or_default());
    // Such a link has the permissions that the file was opened with.
    open.any(|link| {
        link.read_link().is_ok_and(|target| target.starts_with(&path))
            && link.symlink_metadata().is_ok_and(|link| link.permissions().mode() & 0o200 != 0)
    })
}

/// What [`Ingest::watch`] remembers from one look to the next.
#[derive(Debug, Default)]
pub struct Watch {
    /// How each path last looked, and since when.
    seen: HashMap<PathBuf, (Digest, Instant)>,
    /// Each trouble is told once.
    told: HashSet<String>,
}

/// The ingest area.
impl Ingest {
    /// Looks at the ingest area once, and deposits what has settled there. Call it every second or so.
    pub async fn watch(&self, watch: &mut Watch) -> Result<Vec<DepositInfo>> {
        let area = self.areas().ingest.clone();
        let (mut waiting, left) =
            blocking(move || Ok((contents_of(&area)?, &remove_taken(&area) | &strays(&area))))
                .await?;
        waiting.sort_by_key(|transfer| transfer.modified);
        let (mut earlier, mut taken, mut troubles) =
            (std::mem::take(&mut watch.seen), Vec::new(), left);
        for transfer in waiting {
            let path = path_in(&self.areas().ingest, &transfer.contractor, &transfer.file);
            let mut seen = earlier.remove(&path);
            if self.parts.running.count() < MAX_UNDER_WAY {
                match self.take_if_settled(&transfer, &path, &mut seen).await {
                    Ok(deposit) => taken.extend(deposit),
                    Err(error) => troubles
                        .extend([format!("{} stays in the ingest area: {error}", path.display())]),
                }
            }
            watch.seen.extend(seen.map(|seen| (path, seen)));
        }
        troubles.difference(&watch.told).for_each(|trouble| tracing::warn!("{trouble}"));
        watch.told = troubles;
        Ok(taken)
    }

    async fn take_if_settled(
        &self,
        transfer: &Transfer,
        path: &Path,
        seen: &mut Option<(Digest, Instant)>,
    ) -> Result<Option<DepositInfo>> {
        let own = path.to_owned();
        let look = blocking(move || Look::at(&own)).await?;
        let since = seen
            .filter(|(signature, _)| *signature == look.signature)
            .map_or_else(Instant::now, |(_, since)| since);
        *seen = Some((look.signature, since));
        let noted = self.arrivals().get(&arrival_key(&transfer.contractor, &transfer.file)).await?;
        let (is_submitted, own) = (
            noted.is_some_and(|noted| noted.submitted && noted.signature == look.signature),
            path.to_owned(),
        );
        // An empty folder is one that is about to be filled.
        let is_empty = transfer.size.is_none() && disk::entries(path)?.is_empty();
        if !is_submitted && (is_empty || since.elapsed() < self.areas().settle)
            || blocking(move || Ok(is_being_written(&own))).await?
        {
            return Ok(None);
        }
        if let Some(part) = look.unfinished.as_ref().filter(|_| !is_submitted) {
            return Err(Error::refused(format!(
                "{} looks unfinished. Rename it, or move the submission to the user area and use `dal deposit submit`",
                part.display()
            )));
        }
        let taken = self.take(&transfer.contractor, &transfer.file, &look).await;
        // A failure is tried again once it has settled anew.
        *seen = None;
        taken
    }

    /// For a deposit that was submitted, and that no server has taken.
    pub(crate) async fn take_submitted(&self, deposit: &DepositInfo) -> Result<DepositInfo> {
        let path = path_in(&self.areas().ingest, &deposit.contractor, &deposit.file_name);
        if let Ok(look) = blocking(move || Look::at(&path)).await {
            self.take(&deposit.contractor, &deposit.file_name, &look).await?;
        }
        match self.known_deposit(deposit.id).await? {
            deposit if deposit.size.is_some() => Ok(deposit),
            deposit => Err(Error::not_found(format!(
                "{} is no longer in the ingest area",
                deposit.file_name
            ))),
        }
    }

    /// `None` if another node was first.
    async fn take(
        &self,
        contractor: &Contractor,
        file: &Name,
        look: &Look,
    ) -> Result<Option<DepositInfo>> {
        let (path, key) =
            (path_in(&self.areas().ingest, contractor, file), arrival_key(contractor, file));
        let take = async {
            if path.symlink_metadata().is_err() {
                return Ok(None);
            }
            let deposit = self.copy_arrival(contractor, &key, &path, look).await?;
            let (own, signature, hidden) = (
                path.clone(),
                look.signature,
                path.with_file_name(format!("{TAKEN}{}", deposit.id)),
            );
            // Renamed first, so that half a folder is never taken for a submission.
            let delete = move || {
                if Look::at(&own)?.signature == signature {
                    disk::rename(&own, &hidden).and_then(|()| disk::remove(&hidden))
                } else {
                    Ok(())
                }
            };
            let deleted = blocking(delete).await;
            self.start(deposit.id).await?;
            deleted.map_err(|error| {
                error
                    .context(format_args!("it is deposit {}, and could not be deleted", deposit.id))
            })?;
            self.arrivals().remove(&key).await.map(|()| Some(deposit))
        };
        self.store.exclusively("intake", take).await
    }

    async fn copy_arrival(
        &self,
        contractor: &Contractor,
        key: &str,
        path: &Path,
        look: &Look,
    ) -> Result<DepositInfo> {
        let (mut id, mut depositor, mut no_publish) = (self.store.new_id(), self.clone(), false);
        if let Some(noted) = self.arrivals().get(key).await? {
            self.take_up().await?;
            match self.find_deposit(noted.deposit).await? {
                Some(deposit) if deposit.size.is_none() => {
                    (id, depositor, no_publish) =
                        (deposit.id, self.acting_as(&deposit.who), deposit.no_publish)
                }
                Some(deposit) if noted.signature == look.signature => return Ok(deposit),
                _ => {}
            }
        }
        let (needed, free) =
            (look.bytes.saturating_mul(ROOM_FACTOR), disk::free_bytes(&self.areas().work));
        if needed > free {
            return Err(Error::new(
                ErrorKind::Full,
                format!("the work area needs {} free for it", ByteSize(needed)),
            ));
        }
        self.arrivals()
            .set(key, &Arrival { deposit: id, signature: look.signature, submitted: false })
            .await?;
        let ((content, mut options), (own, signature)) =
            (submission(path, &[])?, (path.to_owned(), look.signature));
        (options.contractor, options.no_publish) = (contractor.clone(), no_publish);
        let unchanged = blocking(move || {
            if Look::at(&own)?.signature == signature {
                Ok(bytes::Bytes::new())
            } else {
                Err(Error::other("it changed while it was read"))
            }
        });
        depositor
            .take_in(id, content.chain(stream::once(unchanged)).boxed(), options, Vec::new())
            .await
    }
}
