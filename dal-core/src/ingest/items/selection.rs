//! Which of all the files that an item's packages brought are its files now.

use std::collections::{BTreeMap, BTreeSet};

use unicode_normalization::UnicodeNormalization;

use super::{ItemFile, PurgedFile};
use crate::ingest::unpack::folders_of;
use crate::ingest::{Audience, rights};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wanted {
    /// Each file, or what was converted from it.
    Everything,
    /// The same, without the file of rights.
    Publishable,
    /// Only what was converted for this audience.
    ConvertedFor(Audience),
}

/// Gathers files, from the oldest package to the newest.
#[derive(Clone, Default)]
pub(super) struct Newest {
    /// By the submitted path in NFC, so that a delta from a Mac replaces what it seems to.
    groups: BTreeMap<String, Vec<ItemFile>>,
}

fn submitted_path(file: &ItemFile) -> &crate::Name {
    file.source.as_ref().unwrap_or(&file.path)
}

impl Newest {
    pub(super) fn add(&mut self, file: ItemFile) {
        let key: String = submitted_path(&file).as_str().nfc().collect();
        // A file takes the place of an earlier folder, and a folder that of an earlier file.
        let as_folder = format!("{key}/");
        let within = self
            .groups
            .range(as_folder.clone()..)
            .map(|(path, _)| path.as_str())
            .take_while(|path| path.starts_with(&as_folder));
        let is_older = |path: &&str| {
            self.groups.get(*path).is_some_and(|group| group[0].package < file.package)
        };
        let replaced: Vec<_> = within
            .chain(folders_of(&key))
            .chain([&*key])
            .filter(is_older)
            .map(String::from)
            .collect();
        replaced.iter().for_each(|path| drop(self.groups.remove(path)));
        self.groups.entry(key).or_insert_with(|| Vec::with_capacity(1)).push(file);
    }

    pub(super) fn drop_all_of(&mut self, packages: &BTreeSet<u32>) {
        self.groups.retain(|_, group| !packages.contains(&group[0].package));
    }

    pub(super) fn finish(self) -> Vec<ItemFile> {
        let sorted = self.groups.into_values().flat_map(|mut group| {
            group.sort_by(|one, other| {
                (submitted_path(one), one.source.is_some())
                    .cmp(&(submitted_path(other), other.source.is_some()))
            });
            group
        });
        sorted.collect()
    }
}

/// The submitted ones among an item's `files` that a package with these `paths` takes the place of.
pub(crate) fn replaced<'a>(
    mut files: Vec<ItemFile>,
    paths: impl Iterator<Item = &'a str>,
) -> Vec<ItemFile> {
    let paths: BTreeSet<String> = paths.map(|path| path.nfc().collect()).collect();
    let folders: BTreeSet<_> = paths.iter().flat_map(|path| folders_of(path)).collect();
    files.retain(|file| {
        let key: String = file.path.as_str().nfc().collect();
        let is_taken = folders.contains(&*key)
            || folders_of(&key).chain([&*key]).any(|path| paths.contains(path));
        file.source.is_none() && is_taken
    });
    files
}

/// A purge must not bring back the version that its file had replaced, which may never have been public.
pub(super) fn hide_replaced<'a>(
    files: &mut Vec<ItemFile>,
    purged: impl Iterator<Item = &'a PurgedFile>,
) {
    let mut replaced_in = BTreeMap::<String, u32>::new();
    for (path, package) in purged.filter_map(|file| Some((file.path.as_ref()?, file.package))) {
        let newest = replaced_in.entry(path.as_str().nfc().collect()).or_default();
        *newest = package.max(*newest);
    }
    files.retain(|file| {
        replaced_in.is_empty()
            || replaced_in.get(&submitted_path(file).as_str().nfc().collect::<String>())
                <= Some(&file.package)
    });
}

/// The files of a DIP, in order of path. No two have the same one.
pub(super) fn choose(files: Vec<ItemFile>, wanted: Wanted) -> Vec<ItemFile> {
    let (mut chosen, mut converted) = (Vec::new(), Vec::new());
    let audience = if let Wanted::ConvertedFor(audience) = wanted { Some(audience) } else { None };
    for group in files.chunk_by(|one, next| submitted_path(one) == submitted_path(next)) {
        let count = converted.len();
        converted.extend(
            group.iter().filter(|file| file.source.is_some() && file.audience == audience).cloned(),
        );
        let original = group
            .first()
            .filter(|file| file.source.is_none() && audience.is_none() && converted.len() == count);
        chosen.extend(
            original
                .filter(|file| {
                    wanted == Wanted::Everything || !rights::is_premis(file.path.as_str())
                })
                .cloned(),
        );
    }
    // A later package may have brought a file or a folder with the path that a converter chose.
    let all = || chosen.iter().chain(&converted).map(|file: &ItemFile| file.path.as_str());
    let mut taken: BTreeSet<_> = all()
        .flat_map(folders_of)
        .chain(all().take(chosen.len()))
        .filter(|_| !converted.is_empty())
        .map(String::from)
        .collect();
    for mut file in converted {
        if !taken.insert(file.path.as_str().into()) {
            let (path, extension) = file.path.as_str().rsplit_once('.').unwrap_or_default();
            file.path = format!("{path}.{}.{extension}", file.id).parse().unwrap_or(file.path);
        }
        chosen.push(file);
    }
    chosen.sort_by(|one, other| one.path.cmp(&other.path));
    chosen
}
