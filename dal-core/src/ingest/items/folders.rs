//! The folders of packages, and which of them a bag has.

use std::collections::{BTreeMap, BTreeSet};

use super::layout::Place;
use super::{Items, Package};
use crate::ingest::Sip;
use crate::ingest::bag::Member;
use crate::ingest::unpack::folders_of;
use crate::{Folder, Result};

/// By their paths from a bag's root.
pub(super) type Folders = BTreeMap<String, Folder>;

impl Items {
    /// Records them in the package's transaction. All are, since its manifests keep their names anyway.
    pub(crate) async fn record_folders(&self, sip: &Sip, package: &Package) -> Result<()> {
        let kept = sip
            .folders
            .iter()
            .filter_map(|folder| Some((Place::of_folder(folder)?.path(package), folder)));
        let kept: Vec<_> = kept.collect();
        let mut in_use = BTreeSet::<String>::new();
        let files = sip.files.iter().map(|file| Place::of(file).path(package));
        for path in files.chain(kept.iter().map(|(path, _)| path.clone())) {
            for folder in folders_of(&path) {
                if !in_use.contains(folder) {
                    in_use.insert(folder.into());
                }
            }
        }
        let mut folders = Vec::new();
        for (path, folder) in &kept {
            folders.push(Folder {
                name: format!("{}{path}", package.prefix()).parse()?,
                empty: !in_use.contains(path.as_str()),
                mode: folder.mode,
                modified: folder.modified,
            });
        }
        self.store.record_folders(folders, Some(package.tx)).await
    }

    /// Those of its AIP.
    pub(super) async fn folders_in(&self, package: &Package) -> Result<Folders> {
        let recorded = self.store.folders_from(package.tx, &package.prefix()).await?;
        Ok(recorded
            .into_iter()
            .map(|folder| (package.path_in_bag(&folder.name).into(), folder))
            .collect())
    }

    /// Those of a DIP of these packages. The newest says what each is like.
    pub(super) async fn payload_folders(&self, packages: &[Package]) -> Result<Folders> {
        let mut newest = Folders::new();
        for package in packages.iter().filter(|package| package.layout > 1) {
            if package.replaces.is_some() {
                newest.clear();
            }
            let payload = Place::Submitted("").path(package);
            for (path, mut folder) in self.folders_in(package).await? {
                if let Some(path) = path.strip_prefix(&payload).map(|path| format!("data/{path}")) {
                    folder.empty |= newest.get(&path).is_some_and(|earlier| earlier.empty);
                    newest.insert(path, folder);
                }
            }
        }
        Ok(newest)
    }
}

/// Adds the empty folders whose paths no file has, and any other that holds something. So a purge of
/// its last file takes a folder's name out of what is handed out.
pub(super) fn add_to(members: &mut Vec<Member>, folders: &Folders, time: jiff::Timestamp) {
    let mut paths: BTreeSet<_> = members.iter().map(|member| member.path.clone()).collect();
    // The deepest come first.
    for (path, folder) in folders.iter().rev() {
        let member = Member::of_folder(folder, path, time);
        let ends = member.path.iter().enumerate().filter(|(_, byte)| **byte == b'/');
        let is_taken = ends.into_iter().any(|(end, _)| paths.contains(&member.path[..end]));
        let holds_any = paths
            .range(member.path.clone()..)
            .next()
            .is_some_and(|next| next.starts_with(&member.path));
        if !is_taken && (folder.empty || holds_any) {
            paths.insert(member.path.clone());
            members.push(member);
        }
    }
}
