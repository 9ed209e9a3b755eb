//! Reading an inventory, and judging all that it can be judged on by itself.

use std::collections::{HashMap, HashSet};

use super::faults::{CONTENT_PATHS, Faults, LOGICAL_PATHS};
use super::json::Json;
use super::version::{OcflUser, parse_created};
use crate::ingest::bag::Algorithm;

pub(super) struct Inventory {
    pub(super) id: String,
    /// `1.0` or `1.1`.
    pub(super) specification: &'static str,
    /// `sha512` or `sha256`.
    pub(super) algorithm: String,
    pub(super) content_folder: String,
    pub(super) manifest: Vec<Content>,
    /// Oldest first. There is at least one.
    pub(super) versions: Vec<Version>,
    /// By algorithm.
    pub(super) fixity: Vec<(String, Vec<Content>)>,
}

pub(super) struct Content {
    /// As it is spelt.
    pub(super) digest: String,
    /// From the object's root.
    pub(super) paths: Vec<String>,
}

pub(super) struct Version {
    pub(super) name: String,
    pub(super) created: String,
    pub(super) message: Option<String>,
    pub(super) user: Option<OcflUser>,
    /// In order of path, each with its place in the manifest.
    pub(super) state: Vec<(String, usize)>,
}

pub(super) const SPECIFICATIONS: [&str; 2] = ["1.0", "1.1"];

pub(super) fn type_of(specification: &str) -> String {
    format!("https://ocfl.io/{specification}/spec/#inventory")
}

/// That of `v3` or `v003`.
pub(super) fn number_of(name: &str) -> Option<u32> {
    let digits =
        name.strip_prefix('v').filter(|own| own.bytes().all(|byte| byte.is_ascii_digit()))?;
    digits.parse().ok()
}

impl Inventory {
    /// `None` if it has added a fault.
    pub(super) fn read(bytes: &[u8], faults: &mut Faults) -> Option<Self> {
        let before = faults.count();
        let root: Json<'_> = serde_json::from_slice(bytes)
            .map_err(|error| faults.add("E033", format_args!("it is not JSON ({error})")))
            .ok()?;
        faults.expect(root.pairs(), "E033", "it is no JSON object")?;
        for part in [&root].into_iter().chain(root.get("versions")).chain(root.get("fixity")) {
            part.repeated_key()
                .into_iter()
                .for_each(|key| faults.add("E033", format_args!("it has {key:?} twice")));
        }
        let [id, kind, algorithm, head] = ["id", "type", "digestAlgorithm", "head"]
            .map(|key| faults.expect(root.get(key), "E036", format_args!("it has no {key}")));
        let id = id.and_then(|id| {
            faults.expect(id.text().filter(|id| !id.trim().is_empty()), "E037", "its id is no text")
        });
        let specification = kind.and_then(|kind| {
            let known = SPECIFICATIONS.into_iter().find(|own| kind.text() == Some(&type_of(own)));
            faults.expect(known, "E038", "its type is not that of OCFL 1.0 or 1.1")
        });
        let algorithm = algorithm.and_then(|stated| {
            let known = stated.text().filter(|own| matches!(*own, "sha512" | "sha256"));
            faults.expect(known, "E025", "its digestAlgorithm is neither sha512 nor sha256")
        });
        let content_folder = content_folder(&root, faults);
        let [manifest, versions] = ["manifest", "versions"].map(|key| {
            let block = root.get(key).filter(|block| block.pairs().is_some());
            faults.expect(block, "E041", format_args!("it has no block {key:?}"))
        });
        let manifest = manifest.map(|block| digests(block, ["E092", "E096"], faults));
        let versions = versions.map(|block| read_versions(block, manifest.as_deref(), faults));
        if let Some((head, last)) = head.zip(versions.as_ref().and_then(|all| all.last()))
            && head.text() != Some(&last.name)
        {
            faults.add("E040", format_args!("its head is not its last version, {}", last.name));
        }
        let inventory = Self {
            fixity: read_fixity(&root, faults),
            id: id?.into(),
            specification: specification?,
            algorithm: algorithm?.into(),
            content_folder: content_folder?.into(),
            manifest: manifest?,
            versions: versions?,
        };
        inventory.check_manifest(faults);
        inventory.check_fixity(faults);
        (faults.count() == before).then_some(inventory)
    }

    pub(super) fn content_paths(&self) -> impl Iterator<Item = &str> + Clone {
        self.manifest.iter().flat_map(|content| &content.paths).map(String::as_str)
    }

    /// The places in the manifest that no version has. OCFL 1.0 allows that.
    pub(super) fn unused(&self) -> impl Iterator<Item = &Content> {
        let states = self.versions.iter().flat_map(|version| &version.state);
        let used: HashSet<_> = states.map(|&(_, content)| content).collect();
        self.manifest.iter().zip(0..).filter(move |(_, at)| !used.contains(at)).map(|(own, _)| own)
    }

    /// It can be read with this fault, which often comes of another.
    pub(super) fn check_places(&self, faults: &mut Faults) {
        let names: HashSet<_> = self.versions.iter().map(|version| &*version.name).collect();
        for path in self.content_paths() {
            let mut parts = path.splitn(3, '/');
            let is_in_version = parts.next().is_some_and(|name| names.contains(name));
            if !is_in_version
                || parts.next() != Some(&self.content_folder)
                || parts.next().is_none()
            {
                faults.add("E042", format_args!("{path:?} is not in a version's content folder"));
            }
        }
    }

    fn check_manifest(&self, faults: &mut Faults) {
        faults.check_paths(self.content_paths(), CONTENT_PATHS);
        let digits = Algorithm::named(&self.algorithm).map(Algorithm::digits);
        for Content { digest, .. } in &self.manifest {
            if Some(digest.len()) != digits || !digest.bytes().all(|byte| byte.is_ascii_hexdigit())
            {
                faults.add("E025", format_args!("{digest:?} is no digest of {}", self.algorithm));
            }
        }
        for Content { digest, .. } in self.unused().filter(|_| self.specification != "1.0") {
            faults.add("E107", format_args!("no version has the manifest's digest {digest:?}"));
        }
    }

    fn check_fixity(&self, faults: &mut Faults) {
        let known: HashSet<_> = self.content_paths().collect();
        let listed = self.fixity.iter().flat_map(|(_, block)| block).flat_map(|own| &own.paths);
        for path in listed.filter(|path| !known.contains(path.as_str())) {
            faults.add(
                "E057",
                format_args!("its fixity block has {path:?}, and its manifest does not"),
            );
        }
    }
}

fn content_folder<'a>(root: &'a Json<'_>, faults: &mut Faults) -> Option<&'a str> {
    let Some(stated) = root.get("contentDirectory") else { return Some("content") };
    let name = stated.text().filter(|name| !name.is_empty() && !name.contains('/'));
    let name = faults.expect(name, "E017", "its contentDirectory is not the name of one folder")?;
    faults.expect(
        Some(name).filter(|name| !matches!(*name, "." | "..")),
        "E018",
        "its contentDirectory is . or ..",
    )
}

/// The codes are for a digest with no list of paths, and for one that is there twice.
fn digests(
    block: &Json<'_>,
    [of_list, of_twins]: [&'static str; 2],
    faults: &mut Faults,
) -> Vec<Content> {
    let mut seen = HashSet::new();
    let mut all = Vec::new();
    for (digest, paths) in block.pairs().unwrap_or_default() {
        if !seen.insert(digest.to_lowercase()) {
            faults.add(of_twins, format_args!("the digest {digest:?} is there twice"));
        }
        let paths = paths.texts().filter(|paths| !paths.is_empty());
        let paths = faults.expect(
            paths,
            of_list,
            format_args!("the digest {digest:?} has no list of paths"),
        );
        let paths = paths.into_iter().flatten().map(String::from).collect();
        all.push(Content { digest: digest.to_string(), paths });
    }
    all
}

fn read_fixity(root: &Json<'_>, faults: &mut Faults) -> Vec<(String, Vec<Content>)> {
    let Some(stated) = root.get("fixity") else { return Vec::new() };
    let blocks = faults.expect(stated.pairs(), "E111", "its fixity is no JSON object");
    let read = |(algorithm, block): &(std::borrow::Cow<'_, str>, Json<'_>)| {
        faults.expect(
            block.pairs(),
            "E057",
            format_args!("its fixity for {algorithm:?} is no JSON object"),
        );
        (algorithm.to_string(), digests(block, ["E057", "E097"], faults))
    };
    blocks.unwrap_or_default().iter().map(read).collect()
}

fn read_versions(
    block: &Json<'_>,
    manifest: Option<&[Content]>,
    faults: &mut Faults,
) -> Vec<Version> {
    let places = manifest.map(|all| all.iter().map(|own| &*own.digest).zip(0..).collect());
    let mut blocks: Vec<_> = block.pairs().unwrap_or_default().iter().collect();
    blocks.sort_by_key(|(name, _)| number_of(name));
    check_names(&blocks.iter().map(|(name, _)| &**name).collect::<Vec<_>>(), faults);
    blocks
        .into_iter()
        .map(|(name, block)| read_version(name, block, places.as_ref(), faults))
        .collect()
}

fn check_names(names: &[&str], faults: &mut Faults) {
    let Some(first) = faults.expect(names.first(), "E008", "it has no version") else { return };
    let width = if first.starts_with("v0") { first.len() - 1 } else { 0 };
    for (name, expected) in names.iter().zip(1..) {
        let (code, says) = match number_of(name) {
            None => ("E104", "is not a v with a number".into()),
            Some(number) if number != expected => (
                if expected == 1 { "E009" } else { "E010" },
                format!("stands where version {expected} should"),
            ),
            _ if *name != format!("v{expected:0width$}") => {
                ("E012", "is not padded as the first is".into())
            }
            _ if width > 0 && !name.starts_with("v0") => {
                ("E011", "has outgrown its padding".into())
            }
            _ => continue,
        };
        return faults.add(code, format_args!("the version {name:?} {says}"));
    }
}

fn read_version(
    name: &str,
    block: &Json<'_>,
    places: Option<&HashMap<&str, usize>>,
    faults: &mut Faults,
) -> Version {
    block
        .repeated_key()
        .into_iter()
        .for_each(|key| faults.add("E033", format_args!("{name} has {key:?} twice")));
    let [created, state] = ["created", "state"]
        .map(|key| faults.expect(block.get(key), "E048", format_args!("{name} has no {key:?}")));
    let created = created.and_then(|created| {
        let time = created.text().filter(|text| parse_created(text).is_some());
        faults.expect(
            time,
            "E049",
            format_args!("the time of {name} is not RFC 3339, with seconds and a zone"),
        )
    });
    let message = block.get("message").and_then(|message| {
        faults.expect(message.text(), "E094", format_args!("the message of {name} is no text"))
    });
    let user = block.get("user").and_then(|user| {
        faults.expect(
            read_user(user),
            "E054",
            format_args!("the user of {name} has no name, or what is no text"),
        )
    });
    let state = state.and_then(|state| {
        faults.expect(state.pairs(), "E050", format_args!("the state of {name} is no JSON object"))
    });
    let mut files = Vec::new();
    for (digest, paths) in state.unwrap_or_default().iter().filter(|_| places.is_some()) {
        let place = places.and_then(|places| places.get(&**digest));
        let place = faults.expect(
            place,
            "E050",
            format_args!("the manifest lacks the digest {digest:?} of {name}"),
        );
        let paths = faults.expect(
            paths.texts(),
            "E050",
            format_args!("{name} has no list of paths for {digest:?}"),
        );
        if let Some((&place, paths)) = place.zip(paths) {
            files.extend(paths.into_iter().map(|path| (path.to_owned(), place)));
        }
    }
    files.sort();
    faults.check_paths(files.iter().map(|(path, _)| &**path), LOGICAL_PATHS);
    Version {
        name: name.into(),
        created: created.unwrap_or_default().into(),
        message: message.map(String::from),
        user,
        state: files,
    }
}

fn read_user(user: &Json<'_>) -> Option<OcflUser> {
    let address = match user.get("address") {
        Some(address) => Some(address.text()?.into()),
        None => None,
    };
    Some(OcflUser { name: user.get("name")?.text()?.into(), address })
}

#[test]
fn fuzzed_inventories_are_read_or_refused() {
    let digest = "a".repeat(64);
    let version = serde_json::json!({
        "created": "2020-01-02T03:04:05Z", "message": "m", "user": { "name": "n", "address": "a" },
        "state": { &digest: ["a/b", "c"] },
    });
    let sample = serde_json::json!({
        "id": "x", "type": type_of("1.1"), "digestAlgorithm": "sha256", "head": "v02",
        "contentDirectory": "c", "manifest": { &digest: ["v01/c/a"] },
        "versions": { "v01": version, "v02": version }, "fixity": { "md5": { "0": ["v01/c/a"] } },
    });
    crate::fuzz::fuzz(sample.to_string().as_bytes(), |bytes| {
        Inventory::read(bytes, &mut Faults::default()).is_some()
    });
}
