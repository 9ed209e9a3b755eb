//! Checking an object's files against every inventory that it has. Each file is read once.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fs::File;

use super::INVENTORY;
use super::faults::Faults;
use super::inventory::{Content, Inventory, Version, number_of};
use super::object::{SourceObject, read_inventory};
use crate::ingest::bag::Algorithm;
use crate::ingest::disk::{self, at};
use crate::{Digest, Hasher, Progress, Result};

/// What reading an object has shown.
pub(super) struct Verified {
    /// The size and the SHA-256 of each entry of the manifest.
    pub(super) contents: Vec<(u64, Digest)>,
    /// The algorithms of its fixity blocks that are not known.
    pub(super) unchecked: BTreeSet<String>,
}

/// By content path: each algorithm with a digest, and the code of the fault if that is wrong.
#[derive(Default)]
struct Claims(BTreeMap<String, BTreeSet<(String, String, &'static str)>>);

impl Claims {
    fn add(&mut self, inventory: &Inventory) {
        let fixity = inventory.fixity.iter().map(|(algorithm, block)| (algorithm, block, "E093"));
        for (algorithm, block, code) in
            fixity.chain([(&inventory.algorithm, &inventory.manifest, "E092")])
        {
            for Content { digest, paths } in block {
                for path in paths {
                    let claim = (algorithm.clone(), digest.to_lowercase(), code);
                    self.0.entry(path.clone()).or_default().insert(claim);
                }
            }
        }
    }
}

impl SourceObject {
    /// Fails unless the whole object is valid. `faults` are those that opening it has found.
    pub(super) fn verify(&self, mut faults: Faults, progress: &Progress) -> Result<Verified> {
        let mut claims = Claims::default();
        claims.add(&self.inventory);
        self.check_earlier_inventories(&mut claims, &mut faults)?;
        let mut measured = HashMap::new();
        let mut unchecked = BTreeSet::new();
        for (path, claims) in &claims.0 {
            if !self.files.contains(path) {
                claims
                    .iter()
                    .for_each(|(.., code)| faults.add(code, format_args!("{path:?} is not there")));
                continue;
            }
            let algorithms =
                claims.iter().filter_map(|(name, ..)| Algorithm::named(name)).collect();
            let (size, sha256, digests) = self.measure(path, algorithms, progress)?;
            for (name, stated, code) in claims {
                let found = Algorithm::named(name).and_then(|own| digests.get(&own).cloned());
                match found.or((name == "size").then(|| size.to_string())) {
                    Some(found) if found == *stated => {}
                    Some(_) => {
                        faults.add(code, format_args!("{path:?} does not have its stated {name}"))
                    }
                    None => drop(unchecked.insert(name.clone())),
                }
            }
            measured.insert(path, (size, sha256));
        }
        faults.verdict()?;
        let of_entry =
            |content: &Content| measured.get(&content.paths[0]).copied().unwrap_or_default();
        Ok(Verified { contents: self.inventory.manifest.iter().map(of_entry).collect(), unchecked })
    }

    fn measure(
        &self,
        path: &str,
        mut algorithms: HashSet<Algorithm>,
        progress: &Progress,
    ) -> Result<(u64, Digest, HashMap<Algorithm, String>)> {
        let path = self.folder.join(path);
        let file = File::open(&path).map_err(at(&path))?;
        algorithms.remove(&Algorithm::Sha256);
        let mut others: Vec<_> = algorithms.into_iter().map(|own| (own, own.hasher())).collect();
        let (mut size, mut hasher) = (0, Hasher::default());
        loop {
            let chunk = disk::next_chunk(&file).map_err(at(&path))?;
            if chunk.is_empty() {
                break;
            }
            size += chunk.len() as u64;
            progress.advance(chunk.len() as u64);
            hasher.update(&chunk);
            others.iter_mut().for_each(|(_, other)| other.update(&chunk));
        }
        let sha256 = hasher.finish();
        let others =
            others.into_iter().map(|(own, other)| (own, const_hex::encode(other.finalize())));
        Ok((size, sha256, others.chain([(Algorithm::Sha256, sha256.to_string())]).collect()))
    }

    fn check_earlier_inventories(&self, claims: &mut Claims, faults: &mut Faults) -> Result<()> {
        let root = &self.inventory;
        let entries = root.manifest.iter().zip(0..);
        let places: HashMap<_, usize> = entries
            .flat_map(|(content, at)| content.paths.iter().map(move |path| (&**path, at)))
            .collect();
        let mut specification = "";
        for (Version { name, .. }, number) in root.versions.iter().zip(1..) {
            let prefix = format!("{name}/");
            if !self.files.contains(&format!("{prefix}{INVENTORY}")) {
                continue;
            }
            let Some((earlier, sha256)) =
                read_inventory(&self.folder, &self.files, &prefix, faults)?
            else {
                continue;
            };
            faults.place = format!("in {prefix}{INVENTORY}, ");
            if std::mem::replace(&mut specification, earlier.specification) > earlier.specification
                || earlier.specification > root.specification
            {
                faults.add("E103", "the version of OCFL is out of order");
            }
            if number == root.versions.len() && sha256 != self.inventory_sha256 {
                faults.add("E064", "the bytes are not those of the root's inventory");
            }
            compare(&earlier, number, root, &places, faults);
            faults.place.clear();
            claims.add(&earlier);
        }
        Ok(())
    }
}

/// `earlier` is of the version with that `number`. `places` are those in the root's manifest, by path.
fn compare(
    earlier: &Inventory,
    number: usize,
    root: &Inventory,
    places: &HashMap<&str, usize>,
    faults: &mut Faults,
) {
    if earlier.id != root.id {
        faults.add("E037", format_args!("the id is {:?}, and not the root's", earlier.id));
    }
    if earlier.content_folder != root.content_folder {
        faults.add("E019", "the contentDirectory is not the root's");
    }
    if earlier.versions.last().map(|head| &head.name) != Some(&root.versions[number - 1].name) {
        faults.add("E040", "the head is not the version whose folder it lies in");
    }
    let listed: HashSet<_> = earlier.content_paths().collect();
    let was_there = |path: &&str| {
        path.split('/').next().and_then(number_of).is_some_and(|own| own as usize <= number)
    };
    for path in root.content_paths().filter(was_there).filter(|path| !listed.contains(path)) {
        faults.add("E023", format_args!("the manifest does not list {path:?}"));
    }
    let in_root = |content: &Content| places.get(&*content.paths[0]).copied();
    let translated: Vec<_> = earlier.manifest.iter().map(in_root).collect();
    let has_same_digest = |own: usize, other: usize| {
        earlier.algorithm != root.algorithm
            || earlier.manifest[own].digest.eq_ignore_ascii_case(&root.manifest[other].digest)
    };
    for (own, other) in earlier.versions.iter().zip(&root.versions) {
        let is_same = |((path, own), (other_path, other)): (&(String, usize), &(String, usize))| {
            path == other_path && translated[*own] == Some(*other) && has_same_digest(*own, *other)
        };
        if own.state.len() != other.state.len() || !own.state.iter().zip(&other.state).all(is_same)
        {
            faults.add("E066", format_args!("the state of {} is not the root's", own.name));
        }
    }
}
