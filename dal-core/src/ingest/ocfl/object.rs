//! An object on disk: its declaration, its inventory and its folders. No content is read here.

use std::collections::{BTreeSet, HashSet};
use std::io::Read;
use std::path::{Path, PathBuf};

use super::faults::Faults;
use super::inventory::{Inventory, SPECIFICATIONS, number_of};
use super::version::fingerprint;
use super::{INVENTORY, LOG, MAX_INVENTORY_BYTES, OBJECT_DECLARATION};
use crate::ingest::bag::Algorithm;
use crate::ingest::disk::{at, measure};
use crate::ingest::unpack::walk;
use crate::{Digest, Error, Result};

const MUTABLE_HEAD: &str = "extensions/0005-mutable-head";

pub(super) struct SourceObject {
    pub(super) folder: PathBuf,
    pub(super) inventory: Inventory,
    pub(super) inventory_sha256: Digest,
    /// Every file, from the object's root.
    pub(super) files: BTreeSet<String>,
}

#[derive(Default)]
struct Listing {
    files: BTreeSet<String>,
    folders: BTreeSet<String>,
}

impl Listing {
    fn of(folder: &Path, faults: &mut Faults) -> Result<Self> {
        let mut listing = Self::default();
        for entry in walk(folder, &[]).skip(1) {
            let (path, found) = entry?;
            let path = path.strip_prefix(folder).unwrap_or(&path);
            match path.to_str() {
                None => faults
                    .add("E023", format_args!("no manifest can list {path:?}, which is not UTF-8")),
                Some(path) if found.is_file() => drop(listing.files.insert(path.into())),
                Some(path) if found.is_dir() => drop(listing.folders.insert(path.into())),
                Some(path) => {
                    faults.add("E090", format_args!("{path:?} is a link, or no plain file"))
                }
            }
        }
        Ok(listing)
    }

    fn is_empty_folder(&self, folder: &str) -> bool {
        let prefix = format!("{folder}/");
        [&self.files, &self.folders].iter().all(|all| below(all, &prefix).next().is_none())
    }
}

pub(super) fn below<'a>(
    all: &'a BTreeSet<String>,
    prefix: &str,
) -> impl Iterator<Item = &'a String> {
    all.range(prefix.to_owned()..).take_while(move |path| path.starts_with(prefix))
}

/// Up to `limit` bytes of a file.
pub(super) fn start_of(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path).map_err(at(path))?;
    file.take(limit).read_to_end(&mut bytes).map_err(at(path))?;
    Ok(bytes)
}

/// An inventory that is sound and matches its sidecar, with its SHA-256. `prefix` is empty, or a
/// version's folder with its slash.
pub(super) fn read_inventory(
    folder: &Path,
    files: &BTreeSet<String>,
    prefix: &str,
    faults: &mut Faults,
) -> Result<Option<(Inventory, Digest)>> {
    let name = format!("{prefix}{INVENTORY}");
    let path = folder.join(&name);
    if path.metadata().map_err(at(&path))?.len() > MAX_INVENTORY_BYTES {
        return Err(Error::invalid(format!("its {name} is past the limit of 1 GiB")));
    }
    let bytes = start_of(&path, MAX_INVENTORY_BYTES)?;
    faults.place = format!("in {name}, ");
    let inventory = Inventory::read(&bytes, faults);
    faults.place.clear();
    let Some(inventory) = inventory else { return Ok(None) };

    let sidecar = format!("{name}.{}", inventory.algorithm);
    if files.contains(&sidecar) {
        let text = start_of(&folder.join(&sidecar), 1024)?;
        let digest = Algorithm::named(&inventory.algorithm).map(|own| own.of_bytes(&bytes));
        match String::from_utf8_lossy(&text).split_whitespace().collect::<Vec<_>>()[..] {
            [stated, INVENTORY] if Some(stated.to_lowercase()) == digest => {}
            [_, INVENTORY] => {
                faults.add("E060", format_args!("{name} does not have the digest in {sidecar}"))
            }
            _ => faults
                .add("E061", format_args!("{sidecar} is not a digest followed by {INVENTORY}")),
        }
    } else {
        faults.add("E058", format_args!("there is no {sidecar}"));
    }
    let other = below(files, &format!("{name}."))
        .find(|path| **path != sidecar && !path[prefix.len()..].contains('/'))
        .cloned();
    let code = if prefix.is_empty() { "E001" } else { "E015" };
    other
        .into_iter()
        .for_each(|path| faults.add(code, format_args!("{path:?} does not belong there")));
    Ok(Some((inventory, Digest::of(&bytes))))
}

impl SourceObject {
    /// What [`OcflVersion::beside`](super::OcflVersion::beside) is for it.
    pub(super) fn logs_and_extensions(&self) -> Result<Option<Digest>> {
        let all = below(&self.files, "extensions/").chain(below(&self.files, "logs/"));
        let mut files = Vec::new();
        // Each export adds that one.
        for path in all.filter(|path| !path.starts_with(LOG)) {
            files.push((path.as_str(), measure(&self.folder.join(path))?.1.to_string()));
        }
        Ok((!files.is_empty()).then(|| fingerprint(files.into_iter())))
    }

    /// `faults` has what is wrong with it so far. It fails if the inventory cannot be relied on.
    pub(super) fn open(folder: &Path, faults: &mut Faults) -> Result<Self> {
        let listing = Listing::of(folder, faults)?;
        if listing.folders.contains(MUTABLE_HEAD) {
            return Err(Error::refused(format!(
                "it has a mutable head ({MUTABLE_HEAD}), whose changes are no version yet: commit or \
                 discard that in the system that wrote it"
            )));
        }
        let declared = check_declaration(folder, &listing, faults)?;
        check_top(&listing, faults);
        let has_inventory = listing.files.contains(INVENTORY).then_some(());
        let read =
            match faults.expect(has_inventory, "E063", format_args!("there is no {INVENTORY}")) {
                Some(()) => read_inventory(folder, &listing.files, "", faults)?,
                None => None,
            };
        let (inventory, inventory_sha256) = read.ok_or_else(|| faults.error())?;
        if declared.is_some_and(|declared| declared != inventory.specification) {
            faults.add("E038", "the inventory's type is not the version of OCFL that is declared");
        }
        check_versions(&listing, &inventory, faults);
        inventory.check_places(faults);
        Ok(Self { folder: folder.into(), inventory, inventory_sha256, files: listing.files })
    }
}

fn check_declaration(
    folder: &Path,
    listing: &Listing,
    faults: &mut Faults,
) -> Result<Option<&'static str>> {
    let [name] = below(&listing.files, "0=").collect::<Vec<_>>()[..] else {
        faults
            .add("E003", format_args!("it does not have exactly one file {OBJECT_DECLARATION}1.x"));
        return Ok(None);
    };
    if start_of(&folder.join(name), 100)? != format!("{}\n", &name[2..]).as_bytes() {
        faults.add("E007", format_args!("{name:?} does not hold its own name and a line end"));
    }
    let known =
        SPECIFICATIONS.into_iter().find(|own| name.strip_prefix(OBJECT_DECLARATION) == Some(own));
    Ok(faults.expect(known, "E006", format_args!("{name:?} declares no object of OCFL 1.0 or 1.1")))
}

fn is_inventory_or_sidecar(name: &str) -> bool {
    name.strip_prefix(INVENTORY).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

fn check_top(listing: &Listing, faults: &mut Faults) {
    let is_odd_file = |name: &&String| !name.starts_with("0=") && !is_inventory_or_sidecar(name);
    let is_odd_folder = |name: &&String| {
        !matches!(name.as_str(), "logs" | "extensions") && number_of(name).is_none()
    };
    let odd = listing
        .files
        .iter()
        .filter(is_odd_file)
        .chain(listing.folders.iter().filter(is_odd_folder));
    for name in odd.filter(|name| !name.contains('/')) {
        faults.add("E001", format_args!("{name:?} does not belong in an object's root"));
    }
    for path in below(&listing.files, "extensions/").filter(|path| path.matches('/').count() == 1) {
        faults.add("E067", format_args!("{path:?} is a file, where only folders belong"));
    }
}

fn check_versions(listing: &Listing, inventory: &Inventory, faults: &mut Faults) {
    let names: HashSet<_> = inventory.versions.iter().map(|version| &version.name).collect();
    for name in
        listing.folders.iter().filter(|name| number_of(name).is_some() && !names.contains(name))
    {
        faults.add("E046", format_args!("the folder {name} is no version of the inventory"));
    }
    let listed: HashSet<_> = inventory.content_paths().collect();
    for name in inventory.versions.iter().map(|version| &version.name) {
        if !listing.folders.contains(name) {
            faults.add("E010", format_args!("the version {name} has no folder"));
        }
        let own = format!("{name}/");
        let content = format!("{own}{}/", inventory.content_folder);
        for path in below(&listing.files, &own) {
            let within = &path[own.len()..];
            if !within.contains('/') && !is_inventory_or_sidecar(within) {
                faults.add("E015", format_args!("{path:?} lies outside the content folder"));
            } else if path.starts_with(&content) && !listed.contains(path.as_str()) {
                faults.add("E023", format_args!("the manifest does not list {path:?}"));
            }
        }
        for path in below(&listing.folders, &content).filter(|path| listing.is_empty_folder(path)) {
            faults.add("E024", format_args!("the folder {path:?} is empty"));
        }
    }
    for path in inventory.content_paths().filter(|path| !listing.files.contains(*path)) {
        faults.add("E092", format_args!("{path:?} of the manifest is not there"));
    }
}
