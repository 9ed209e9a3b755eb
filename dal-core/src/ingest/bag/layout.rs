//! Finding where a submission starts, and whether it is a bag.

use super::Algorithm;
use crate::ingest::Sip;

/// What macOS and Windows leave in folders unasked.
pub(crate) fn is_litter(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path);
    name.starts_with("._")
        || name == ".DS_Store"
        || name.eq_ignore_ascii_case("Thumbs.db")
        || path.split('/').any(|part| part == "__MACOSX")
}

/// Whether a file is named as a bag's manifest of its payload.
pub(super) fn is_manifest(name: &str) -> bool {
    let algorithm = name.strip_prefix("manifest-").and_then(|rest| rest.strip_suffix(".txt"));
    algorithm.filter(|name| !name.contains('/')).and_then(Algorithm::named).is_some()
}

pub(crate) struct Layout {
    /// The bag's folder, or else the one top folder. It is empty, or ends in a slash.
    pub(crate) root: String,
    pub(crate) is_bag: bool,
}

impl Layout {
    /// Whether a list of checksums in this folder speaks for the whole submission. In a bag, only the manifests do.
    pub(super) fn is_spoken_for_from(&self, folder: &str) -> bool {
        !self.is_bag && matches!(folder.strip_prefix(&self.root), Some("" | "metadata/"))
    }

    /// A bag is found below any number of folders that hold nothing else.
    pub(crate) fn of(sip: &Sip) -> Self {
        let paths: Vec<_> = sip
            .files
            .iter()
            .map(|file| file.submitted.as_str())
            .filter(|path| !is_litter(path))
            .collect();
        let folders: Vec<_> = sip
            .folders
            .iter()
            .map(|folder| format!("{}/", folder.submitted.as_str()))
            .filter(|path| !is_litter(path))
            .collect();
        let below = |root: &str| {
            let first = paths.first()?.strip_prefix(root)?;
            let folder = format!("{root}{}/", first.split_once('/')?.0);
            paths.iter().all(|path| path.starts_with(&folder)).then_some(folder)
        };
        let is_bag = |root: &String| {
            let within = || paths.iter().filter_map(|path| path.strip_prefix(root));
            let has_data = within().any(|path| path.starts_with("data/"))
                || folders.contains(&format!("{root}data/"));
            within().any(|path| path == "bagit.txt" || has_data && is_manifest(path))
        };
        match std::iter::successors(Some(String::new()), |root| below(root)).find(is_bag) {
            Some(root) => Self { root, is_bag: true },
            None => {
                let holds_all = |top: &String| folders.iter().all(|folder| folder.starts_with(top));
                Self { root: below("").filter(holds_all).unwrap_or_default(), is_bag: false }
            }
        }
    }
}
