//! The inventory of an object that goes out, as it grows from version to version.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use bytes::Bytes;
use futures::TryStreamExt;
use serde::Serialize;

use super::export::{Exported, LeftOut, OBJECT, REPORT};
use super::inventory::type_of;
use super::members::whole;
use super::root::place_of;
use super::version::{OcflUser, Record};
use super::{INVENTORY, LOG};
use crate::ingest::bag::Algorithm;
use crate::ingest::items::layout::Place;
use crate::ingest::unpack::folders_of;
use crate::ingest::{Ingest, Item, ItemFile, Package};
use crate::{Content, Digest, Error, ErrorKind, Name, Object, ObjectId, Result};

/// Where a version that was not imported has what converters made.
const CONVERTED: &str = ".dal/converted/";

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Inventory {
    id: String,
    r#type: String,
    digest_algorithm: String,
    head: String,
    manifest: BTreeMap<String, Vec<String>>,
    versions: BTreeMap<String, Version>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    fixity: BTreeMap<String, BTreeMap<String, BTreeSet<String>>>,
}

#[derive(Serialize)]
struct Version {
    created: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<OcflUser>,
    state: BTreeMap<String, Vec<String>>,
}

pub(super) struct Writer<'a> {
    ingest: &'a Ingest,
    item: &'a Item,
    pub(super) algorithm: Algorithm,
    /// The digits of a version's name, if they are padded.
    width: usize,
    inventory: Inventory,
    /// The manifest's key for each file that was written.
    written: HashMap<Digest, String>,
    /// The imported version under way.
    record: HashMap<Digest, (String, BTreeMap<String, String>)>,
    given_up: HashSet<ObjectId>,
    left_out: Vec<LeftOut>,
    /// The path of its own log.
    log: String,
}

/// OCFL's paths are text, so a name that is not UTF-8 keeps its escapes.
pub(super) fn text_of(name: &Name) -> String {
    String::from_utf8(name.to_bytes()).unwrap_or_else(|_| name.as_str().into())
}

impl<'a> Writer<'a> {
    pub(super) fn new(ingest: &'a Ingest, item: &'a Item) -> Self {
        let imported = item.packages.iter().rev().find_map(|package| package.ocfl.as_ref());
        let algorithm = imported.map_or("sha512", |version| &version.algorithm);
        let padded = imported.map(|own| &own.version).filter(|name| name.starts_with("v0"));
        let has_room = |width: &usize| item.packages.len().to_string().len() < *width;
        let inventory = Inventory {
            id: imported.map_or(format!("urn:uuid:{}", item.id), |version| version.id.clone()),
            r#type: type_of("1.1"),
            digest_algorithm: algorithm.into(),
            ..Inventory::default()
        };
        Self {
            ingest,
            item,
            algorithm: Algorithm::named(algorithm).unwrap_or(Algorithm::Sha512),
            width: padded.map(|name| name.len() - 1).filter(has_room).unwrap_or(0),
            inventory,
            written: HashMap::new(),
            record: HashMap::new(),
            given_up: HashSet::new(),
            left_out: Vec::new(),
            log: format!("{LOG}.json"),
        }
    }

    pub(super) async fn begin(&mut self, package: &Package) -> Result<()> {
        let version = match package.ocfl.clone() {
            Some(own) => Version {
                created: own.created,
                message: own.message,
                user: own.user,
                state: BTreeMap::new(),
            },
            None => Version {
                created: format!("{:.0}", package.time),
                message: Some(format!("Package {} of {}", package.number, self.item.name)),
                user: Some(OcflUser { name: package.who.clone(), address: None }),
                state: BTreeMap::new(),
            },
        };
        self.inventory.head = format!("v{:01$}", package.number, self.width);
        self.inventory.versions.insert(self.inventory.head.clone(), version);
        self.record.clear();
        for (_, object) in self.tag_files(package, Record::FILE).await? {
            let Some(content) = self.open(Record::FILE, object.id).await? else { continue };
            let record: Record =
                serde_json::from_slice(&content.bytes().await?).map_err(Error::other)?;
            for entry in record.files {
                let known =
                    self.record.entry(entry.sha256).or_insert((entry.digest, BTreeMap::new()));
                known.1.extend(entry.fixity);
            }
        }
        Ok(())
    }

    /// The submitted tag files of an imported version whose paths start with `start`, by the rest of those.
    async fn tag_files(&self, package: &Package, start: &str) -> Result<Vec<(String, Object)>> {
        let prefix = format!("{}{}", package.prefix(), Place::Tag(start).path(package));
        let mut objects: Vec<_> = self.ingest.store.list_as_stored(&prefix).try_collect().await?;
        objects.retain(|object| package.ocfl.is_some() && object.tx == Some(package.tx));
        let with_path =
            |object: Object| Ok((text_of(&object.name.as_str()[prefix.len()..].parse()?), object));
        objects.into_iter().map(with_path).collect()
    }

    /// The version's paths. An imported one gets no conversions, since its state must stay the same.
    pub(super) fn state(
        &mut self,
        package: &Package,
        files: Vec<ItemFile>,
    ) -> Vec<(String, ItemFile)> {
        let (converted, submitted): (Vec<_>, _) =
            files.into_iter().partition(|file| file.source.is_some());
        let mut state: BTreeMap<_, _> =
            submitted.into_iter().map(|file| (text_of(&file.path), file)).collect();
        for file in converted {
            let audience =
                file.audience.map(|audience| format!("+{audience}/")).unwrap_or_default();
            let path = format!("{CONVERTED}{audience}{}", text_of(&file.path));
            let as_folder = format!("{path}/");
            let is_taken = folders_of(&as_folder).any(|path| state.contains_key(path))
                || state
                    .range(as_folder.clone()..)
                    .next()
                    .is_some_and(|(next, _)| next.starts_with(&as_folder));
            if package.ocfl.is_none() && !is_taken {
                state.insert(path, file);
            } else if self.given_up.insert(file.id) {
                self.leave_out(
                    Some(text_of(&file.path)),
                    "it is a conversion, for which the version has no place",
                );
            }
        }
        state.into_iter().collect()
    }

    pub(super) fn leave_out(&mut self, path: Option<String>, reason: &str) {
        self.left_out.push(LeftOut {
            version: self.inventory.head.clone(),
            path,
            reason: reason.into(),
        });
    }

    pub(super) async fn open_if_new(
        &mut self,
        path: &str,
        file: &ItemFile,
    ) -> Result<Option<Content>> {
        if self.written.contains_key(&file.sha256) {
            Ok(None)
        } else {
            self.open(path, file.id).await
        }
    }

    /// `None` for an object whose loss is accepted.
    pub(super) async fn open(&mut self, path: &str, id: ObjectId) -> Result<Option<Content>> {
        let store = &self.ingest.store;
        match store.get(id).await {
            Err(error)
                if error.is(ErrorKind::Corrupt) && store.stat(id).await?.accepted.is_some() =>
            {
                if self.given_up.insert(id) {
                    self.leave_out(Some(path.into()), "it is lost, and that was accepted");
                }
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// A new file's content path.
    pub(super) fn place(&self, path: &str, file: &ItemFile) -> String {
        // Escapes can make a name too long for a filesystem.
        let fits = path.len() <= 3000 && path.split('/').all(|part| part.len() <= 255);
        let path = if fits { path.into() } else { file.id.to_string() };
        format!("{}/content/{path}", self.inventory.head)
    }

    pub(super) fn add_content(&mut self, sha256: Digest, digest: String, place: String) {
        let stated = self.record.get(&sha256).map(|(stated, _)| stated);
        let digest =
            stated.filter(|stated| stated.eq_ignore_ascii_case(&digest)).cloned().unwrap_or(digest);
        self.inventory.manifest.insert(digest.clone(), vec![place]);
        self.written.insert(sha256, digest);
    }

    /// A file that was not written is passed over.
    pub(super) fn add_to_state(&mut self, path: String, sha256: Digest) {
        let Inventory { head, versions, manifest, fixity, .. } = &mut self.inventory;
        let Some((digest, version)) = self.written.get(&sha256).zip(versions.get_mut(head)) else {
            return;
        };
        version.state.entry(digest.clone()).or_default().push(path);
        for (algorithm, value) in
            self.record.get(&sha256).into_iter().flat_map(|(_, fixity)| fixity)
        {
            let paths = fixity
                .entry(algorithm.clone())
                .or_default()
                .entry(value.to_lowercase())
                .or_default();
            paths.extend(manifest[digest].iter().cloned());
        }
    }

    /// The version's inventory with its sidecar, and after the last version the root's too.
    pub(super) fn end(&self, package: &Package) -> Result<Bytes> {
        let text = serde_json::to_vec_pretty(&self.inventory).map_err(Error::other)?;
        let sidecar = format!("{}  {INVENTORY}\n", self.algorithm.of_bytes(&text));
        let Inventory { head, digest_algorithm, .. } = &self.inventory;
        let is_last = package.number as usize == self.item.packages.len();
        let folders = [format!("{head}/")].into_iter().chain(is_last.then(String::new));
        let members = folders.flat_map(|folder| {
            let path = format!("{OBJECT}{folder}{INVENTORY}");
            [whole(&path, &text), whole(&format!("{path}.{digest_algorithm}"), sidecar.as_bytes())]
        });
        Ok(members.collect::<Vec<_>>().concat().into())
    }

    /// The logs and extensions that the object had when it was last imported.
    pub(super) async fn beside(&mut self) -> Result<Vec<(String, Object)>> {
        let newest = self.item.packages.iter().rfind(|package| package.ocfl.is_some());
        let Some(newest) = newest else { return Ok(Vec::new()) };
        let mut files = self.tag_files(newest, Record::BESIDE).await?;
        files.retain(|(path, _)| {
            let is_extension = path.starts_with("extensions/") && path.matches('/').count() > 1;
            is_extension || path.starts_with("logs/")
        });
        // It has been through another store before.
        if files.iter().any(|(path, _)| path.starts_with(&self.log)) {
            self.log = format!("{LOG}-{}.json", self.ingest.store.new_id::<uuid::Uuid>());
        }
        Ok(files)
    }

    pub(super) async fn finish(self) -> Result<Bytes> {
        let Item { id, name, contractor, meta, packages, .. } = self.item;
        // A purged file's name stays out of the object.
        let left_out = self.left_out.iter().map(|own| LeftOut { path: None, ..own.clone() });
        let log = serde_json::json!({
            "item": id,
            "name": name,
            "contractor": contractor,
            "description": meta,
            "rights": self.ingest.item_rights(*id).await?,
            "left_out": left_out.collect::<Vec<_>>(),
        });
        let report = Exported {
            item: *id,
            name: name.clone(),
            path: place_of(&self.inventory.id),
            id: self.inventory.id,
            versions: packages.len() as u32,
            left_out: self.left_out,
        };
        let log = whole(&format!("{OBJECT}{}", self.log), format!("{log:#}\n").as_bytes());
        Ok([log, whole(REPORT, serde_json::json!(report).to_string().as_bytes())].concat().into())
    }
}
