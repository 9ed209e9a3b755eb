//! The folders of an export: the empty ones, and the permission bits and dates of all.

use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use dal_core::Result;

use super::at;
use super::attributes::Attributes;
use super::save::Folder;

/// Folders below a destination, each after those that are in it.
pub(crate) struct Folders<'a> {
    destination: &'a Folder,
    all: Vec<(PathBuf, dal_core::Folder)>,
}

impl<'a> Folders<'a> {
    pub(crate) fn new(destination: &'a Folder, recorded: Vec<dal_core::Folder>) -> Self {
        let placed = |folder: dal_core::Folder| {
            Some((OsStr::from_bytes(&folder.name.to_relative_path()?).into(), folder))
        };
        let mut all: Vec<(PathBuf, _)> = recorded.into_iter().filter_map(placed).collect();
        all.sort_by(|(one, _), (other, _)| other.cmp(one));
        Self { destination, all }
    }

    /// An earlier export may have left them read-only.
    pub(crate) fn open_for_writing(&self) {
        for (relative, _) in self.all.iter().rev() {
            if let Some(path) = self.destination.existing(relative)
                && let Ok(found) = path.metadata()
                && found.permissions().mode() & 0o700 != 0o700
            {
                // If this fails, so does the writing, which says why.
                let _ = fs::set_permissions(
                    path,
                    Permissions::from_mode(found.permissions().mode() | 0o700),
                );
            }
        }
    }

    /// To be called once the files are there. Gives why any folder is not.
    pub(crate) fn finish(self) -> Vec<dal_core::Error> {
        let empty = self.all.iter().filter(|(_, folder)| folder.empty);
        let made = empty.map(|(relative, _)| self.destination.place(&relative.join("file")));
        let mut failures: Vec<_> = made.filter_map(Result::err).collect();
        for (relative, folder) in &self.all {
            if let Some(path) = self.destination.existing(relative) {
                failures.extend(give_attributes(folder, &path).err());
            }
        }
        failures
    }
}

fn give_attributes(folder: &dal_core::Folder, path: &Path) -> Result<()> {
    let opened = File::open(path).map_err(at(path))?;
    Attributes { modified: folder.modified, mode: folder.mode }.give_to(&opened, path);
    Ok(())
}
