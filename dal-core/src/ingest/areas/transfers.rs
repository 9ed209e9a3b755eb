//! The user area, and moving a finished transfer from there to the ingest area.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use rustix::fs::{CWD, RenameFlags, renameat_with};
use rustix::io::Errno;
use serde::{Deserialize, Serialize};

use super::arrival::{Arrival, Look, arrival_key};
use crate::ingest::disk::{self, at, blocking};
use crate::ingest::{DepositInfo, DepositOptions, Ingest};
use crate::{Contractor, Error, ErrorKind, Name, Result};

/// A file or a folder in the user area.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Transfer {
    /// Whose it is.
    pub contractor: Contractor,
    /// Its name.
    pub file: Name,
    /// Its length, if it is a file.
    pub size: Option<u64>,
    /// When it last changed.
    pub modified: Option<Timestamp>,
}

pub(super) fn is_folder(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|found| found.is_dir())
}

/// The files and folders in each contractor's folder of an area. Hidden ones and links are passed over.
pub(super) fn contents_of(area: &Path) -> Result<Vec<Transfer>> {
    let mut transfers = Vec::new();
    for folder in disk::entries(area)?.iter().filter(|folder| is_folder(folder)) {
        let Some(contractor) = disk::named::<Contractor>(folder) else { continue };
        // One contractor's permissions must not stop the others.
        for path in disk::entries(folder).unwrap_or_default() {
            let name = path.file_name().map(OsStr::as_bytes).filter(|name| !name.starts_with(b"."));
            let found =
                path.symlink_metadata().ok().filter(|found| found.is_file() || found.is_dir());
            let Some((name, found)) = name.zip(found) else { continue };
            let (size, modified) = (
                found.is_file().then_some(found.len()),
                found.modified().ok().and_then(|time| time.try_into().ok()),
            );
            transfers.push(Transfer {
                contractor: contractor.clone(),
                file: Name::from_bytes(name)?,
                size,
                modified,
            });
        }
    }
    Ok(transfers)
}

pub(super) fn path_in(area: &Path, contractor: &Contractor, file: &Name) -> PathBuf {
    area.join(contractor.as_str()).join(OsStr::from_bytes(&file.to_bytes()))
}

/// The user area.
impl Ingest {
    /// What is in the user area, of one contractor or of all.
    pub async fn transfers(&self, contractor: Option<&Contractor>) -> Result<Vec<Transfer>> {
        let area = self.areas().user.clone();
        let mut transfers = blocking(move || contents_of(&area)).await?;
        transfers.retain(|transfer| contractor.is_none_or(|only| *only == transfer.contractor));
        Ok(transfers)
    }

    /// Moves a finished transfer to the ingest area, from where a server or [`retry_deposit`](Self::retry_deposit) takes it.
    pub async fn submit_transfer(
        &self,
        contractor: &Contractor,
        file: &Name,
    ) -> Result<DepositInfo> {
        self.submit(contractor, file, false).await
    }

    /// The same, for a depositor who [may not publish](DepositOptions::no_publish).
    pub async fn submit_transfer_unpublished(
        &self,
        contractor: &Contractor,
        file: &Name,
    ) -> Result<DepositInfo> {
        self.submit(contractor, file, true).await
    }

    async fn submit(
        &self,
        contractor: &Contractor,
        file: &Name,
        no_publish: bool,
    ) -> Result<DepositInfo> {
        self.areas().check()?;
        self.store.require_writable().await?;
        let transfer = self
            .transfers(Some(contractor))
            .await?
            .into_iter()
            .find(|transfer| transfer.file == *file);
        let absent = || {
            Error::not_found(format!(
                "{contractor}'s folder in the user area has no file or folder named {file}"
            ))
        };
        let mut options = match transfer.ok_or_else(absent)?.size {
            Some(_) => DepositOptions::of_file(file.clone()),
            None => DepositOptions::of_folder(file.clone()),
        };
        (options.contractor, options.no_publish) = (contractor.clone(), no_publish);
        let deposit = DepositInfo::new(self.store.new_id(), options.checked()?, &self.store);

        let (from, to) = (
            path_in(&self.areas().user, contractor, file),
            path_in(&self.areas().ingest, contractor, file),
        );
        let (source, target) = (from.clone(), to.clone());
        let look = blocking(move || {
            if target.symlink_metadata().is_ok() { Err(taken(&target)) } else { Look::at(&source) }
        })
        .await?;
        // The rows first, so that the watcher takes it under this id.
        self.arrivals()
            .set(
                &arrival_key(contractor, file),
                &Arrival { deposit: deposit.id, signature: look.signature, submitted: true },
            )
            .await?;
        self.save_deposit(&deposit).await?;
        if let Err(error) = blocking(move || move_without_replacing(&from, &to)).await {
            return self.forget_deposit(deposit.id).await.and(Err(error));
        }
        Ok(deposit)
    }
}

fn taken(path: &Path) -> Error {
    Error::new(
        ErrorKind::Conflict,
        format!("{} is still waiting to be taken: submit this one afterwards", path.display()),
    )
}

fn move_without_replacing(from: &Path, to: &Path) -> Result<()> {
    to.parent().map_or(Ok(()), disk::make_folder)?;
    match renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
        Ok(()) => disk::sync_parent(to).and(disk::sync_parent(from)),
        Err(Errno::EXIST) => Err(taken(to)),
        // NFS does not know the flag.
        Err(Errno::INVAL) if to.symlink_metadata().is_err() => disk::rename(from, to),
        Err(error) => Err(at(from)(error.into())),
    }
}
