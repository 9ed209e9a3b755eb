//! The areas: the folders that submissions come through, and that DIPs are published in.

mod arrival;
mod intake;
mod publication;
mod transfers;

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use intake::Watch;
pub(super) use publication::Publisher;
pub use publication::{Publication, Published};
pub use transfers::Transfer;

use super::disk;
use crate::{Error, Result};

/// Where the areas are.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Areas {
    /// Where contractors upload to, each in a folder of its name.
    pub user: PathBuf,
    /// Where finished transfers wait, likewise.
    pub ingest: PathBuf,
    /// Where submissions are kept and unpacked.
    pub work: PathBuf,
    /// Where DIPs are published.
    pub dip: PathBuf,
    /// Contractors who can fill a filesystem that the store needs are an error, and not a warning.
    pub strict: bool,
    /// How long something in the ingest area must stay unchanged before it is taken.
    pub settle: Duration,
    /// The folders of staging and of the tiers, with what to call each. [`check`](Self::check)
    /// compares the areas with them.
    pub others: Vec<(String, PathBuf)>,
}

/// The filesystem that a folder is on, or would be.
fn filesystem(folder: &Path) -> Option<u64> {
    std::path::absolute(folder)
        .ok()?
        .ancestors()
        .find_map(|folder| folder.metadata().ok())
        .map(|found| found.dev())
}

impl Areas {
    /// The folders `user`, `ingest`, `work` and `dip` in `folder`.
    pub fn within(folder: impl AsRef<Path>) -> Self {
        let [user, ingest, work, dip] =
            ["user", "ingest", "work", "dip"].map(|name| folder.as_ref().join(name));
        Self {
            user,
            ingest,
            work,
            dip,
            strict: false,
            settle: Duration::from_secs(5),
            others: Vec::new(),
        }
    }

    /// Each, with what to call it.
    pub(crate) fn named(&self) -> [(&str, &PathBuf); 4] {
        [
            ("the user area", &self.user),
            ("the ingest area", &self.ingest),
            ("the work area", &self.work),
            ("the DIP area", &self.dip),
        ]
    }

    /// Makes the folders.
    pub fn prepare(&self) -> Result<()> {
        self.named().into_iter().try_for_each(|(_, folder)| disk::make_folder(folder))
    }

    /// Refuses areas that cannot work, and gives a warning if they are unwise.
    pub fn check(&self) -> Result<Option<String>> {
        let others = || self.others.iter().map(|(name, folder)| (name.as_str(), folder));
        let real = |folder: &PathBuf| folder.canonicalize().unwrap_or(folder.clone());
        for (name, area) in self.named() {
            let overlaps = |(other, folder): &(&str, &PathBuf)| {
                *other != name && real(folder).starts_with(real(area))
            };
            if let Some((other, _)) = self.named().into_iter().chain(others()).find(overlaps) {
                return Err(Error::invalid(format!(
                    "{other} lies within {name}: give each a folder of its own"
                )));
            }
        }
        if filesystem(&self.user) != filesystem(&self.ingest) {
            return Err(Error::invalid(
                "the user area and the ingest area are on different filesystems, so no transfer can be moved in one step",
            ));
        }
        let sharing = [("the work area", &self.work)]
            .into_iter()
            .chain(others())
            .filter(|(_, folder)| filesystem(folder) == filesystem(&self.user));
        let names: Vec<_> = sharing.map(|(name, _)| name).collect();
        let warning = format!(
            "the user and ingest areas share a filesystem with {}, so contractors' uploads can fill it",
            names.join(", ")
        );
        match (names.is_empty(), self.strict) {
            (false, true) => Err(Error::invalid(format!("{warning} (areas.strict)"))),
            (apart, _) => Ok((!apart).then_some(warning)),
        }
    }
}
