//! Turning a DIP's tar into a folder, which is filled whole or not at all.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use dal_core::backend::{ByteStream, reader_of};
use dal_core::{Error, ErrorKind, Mode, Name, Progress, Result};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;

use super::at;
use super::attributes::Attributes;
use super::folders::Folders;
use super::save::Folder;

/// Gives how many files the bag's payload has.
pub(crate) async fn bag(tar: ByteStream, folder: &Path, progress: &Progress) -> Result<u64> {
    // The stream's own error, whose kind would be lost on the way through `tar`.
    let failure = Arc::new(Mutex::new(None));
    let (noted, progress) = (failure.clone(), progress.clone());
    let tar = tar
        .inspect_ok(move |chunk| progress.advance(chunk.len() as u64))
        .inspect_err(move |error| *noted.lock() = Some(error.clone()));
    let (folder, mut reader) = (std::path::absolute(folder)?, reader_of(tar.boxed()));
    let extract = move || {
        let existed = folder.exists();
        if existed && fs::read_dir(&folder).map_err(at(&folder))?.next().is_some() {
            return Err(Error::new(
                ErrorKind::Refused,
                format!(
                    "{} is not empty: give a new or empty folder for the bag",
                    folder.display()
                ),
            ));
        }
        // An existing folder may be a mount point, or the shell's own.
        let beside = folder.parent().filter(|_| !existed).unwrap_or(&folder);
        let mut builder = tempfile::Builder::new();
        let draft = fs::create_dir_all(beside).and_then(|()| {
            builder
                .prefix(".dal-")
                .permissions(fs::Permissions::from_mode(0o777))
                .tempdir_in(beside)
        });
        let draft = draft.map_err(at(&folder))?;
        let files = unpack(&mut reader, &Folder::create(draft.path())?)
            .map_err(|error| failure.lock().take().unwrap_or(error))?;
        let moved = match existed {
            true => fs::read_dir(&draft).and_then(|mut all| {
                all.try_for_each(|entry| {
                    entry.and_then(|entry| fs::rename(entry.path(), folder.join(entry.file_name())))
                })
            }),
            false => fs::rename(&draft, &folder),
        };
        moved.map_err(at(&folder)).and(Folder::create(&folder)?.sync()).map(|()| files)
    };
    tokio::task::spawn_blocking(extract).await?
}

fn unpack(reader: &mut impl Read, folder: &Folder) -> Result<u64> {
    let (mut files, mut folders) = (0, Vec::new());
    for entry in tar::Archive::new(&mut *reader).entries()? {
        let mut entry = entry?;
        let relative: PathBuf = entry.path()?.components().skip(1).collect();
        if !relative.components().all(|part| matches!(part, Component::Normal(_))) {
            return Err(Error::new(
                ErrorKind::Invalid,
                format!("the bag has a path that leads outside its folder: {}", relative.display()),
            ));
        }
        let path = folder.place(&relative)?;
        let modified = jiff::Timestamp::from_second(entry.header().mtime()?.cast_signed()).ok();
        let mode = Mode::new(entry.header().mode()?);
        if entry.header().entry_type().is_dir() {
            let mut own = dal_core::Folder::new(Name::from_bytes(relative.as_os_str().as_bytes())?);
            // A tar has the usual mode where none is known, and then the umask decides.
            (own.modified, own.mode) = (modified, Some(mode).filter(|&mode| mode != Mode::FOLDER));
            folders.push(own);
            continue;
        }
        let mode = Some(mode).filter(|&mode| mode != Mode::FILE);
        let bits = mode.map_or(0o666, |mode| mode.bits() | 0o600);
        let mut file = File::options()
            .write(true)
            .create_new(true)
            .mode(bits)
            .open(&path)
            .map_err(at(&path))?;
        io::copy(&mut entry, &mut file).map_err(at(&path))?;
        Attributes { modified, mode }.give_to(&file, &relative);
        files += u64::from(relative.starts_with("data"));
    }
    // Only the stream's own end tells that nothing was cut off.
    io::copy(reader, &mut io::sink())?;
    Folders::new(folder, folders).finish().into_iter().next().map_or(Ok(files), Err)
}
