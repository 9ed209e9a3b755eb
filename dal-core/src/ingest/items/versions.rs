//! Packages that are versions of an OCFL object. Each names the version that brought a file's
//! bytes, so the work on one does not grow with the number before it.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::layout::{self, Place};
use super::{BY_IDENTIFIER, ItemFile, ItemId, Items, Kept, PACKAGE, Package, package_key};
use crate::format::record::Json;
use crate::ingest::deposit::fitting_name;
use crate::ingest::description::identifiers;
use crate::ingest::ledger::Ledger;
use crate::ingest::ocfl::Entry;
use crate::ingest::{FileRole, SipFile};
use crate::{Contractor, Digest, Error, Health, Name, Object, ObjectId, Result};

/// By `<the digest of a contractor and a name>/<item>`: an imported item that was purged.
const PURGED_IMPORT: &str = "purged-import";

fn key_of_import(contractor: &Contractor, name: &str) -> String {
    format!("{}/", Digest::of(format!("{contractor}/{name}")))
}

impl Package {
    /// What its item can be found by. An imported one keeps its first name as that, whatever it is called later.
    pub(super) fn identifiers(&self) -> BTreeSet<String> {
        let imported =
            self.ocfl.as_ref().map(|version| format!("ocfl:{}", fitting_name(&version.id)));
        identifiers(&self.meta).into_iter().chain(imported).collect()
    }
}

impl Items {
    /// The item that was imported under this name for the contractor, wherever it has moved since, or
    /// else the one that has the name. It fails if there is none since that item was purged.
    pub(crate) async fn imported_as(
        &self,
        contractor: &Contractor,
        name: &str,
    ) -> Result<Option<ItemId>> {
        let prefix = &format!("{}/", Digest::of(format!("ocfl:{name}")));
        let mut moved = None;
        for id in self.store.facts::<ItemId>(BY_IDENTIFIER).all(prefix).await? {
            let Some(item) = self.find_item(id).await? else { continue };
            if item.contractor == *contractor {
                return Ok(Some(item.id));
            }
            moved = moved.or(self.all_names(id).await?.1.contains(contractor).then_some(item.id));
        }
        if let Some(id) = moved.or(self.item_named(contractor, name).await?.map(|item| item.id)) {
            return Ok(Some(id));
        }
        for id in
            self.store.facts::<ItemId>(PURGED_IMPORT).all(&key_of_import(contractor, name)).await?
        {
            self.tombstone(id).await?.map_or(Ok(()), |tombstone| Err(tombstone.as_error()))?;
        }
        Ok(None)
    }

    /// What keeps the next import from bringing a purged item back. It has the name only as a digest.
    pub(super) async fn marks_of_import(
        &self,
        id: ItemId,
        packages: &[Package],
    ) -> Result<Vec<(String, Json)>> {
        let Some(version) = packages.iter().find_map(|package| package.ocfl.as_ref()) else {
            return Ok(Vec::new());
        };
        let key = |contractor| {
            format!("{PURGED_IMPORT}/{}{id}", key_of_import(contractor, &fitting_name(&version.id)))
        };
        Ok(self
            .all_names(id)
            .await?
            .1
            .iter()
            .map(|contractor| (key(contractor), Json::of(&id)))
            .collect())
    }

    async fn brought_by(&self, package: &Package) -> Result<(Vec<ItemFile>, u64)> {
        let mut files = Vec::new();
        let purged = self
            .each_object(package, |object| files.extend(layout::file_of(object, package)))
            .await?;
        Ok((files, purged))
    }

    /// The files of a version's `state` that its submission does not have. `before` is the item's
    /// newest package.
    pub(crate) async fn keep_for_version(
        &self,
        state: Vec<Entry>,
        before: Option<Package>,
        package: &Package,
        ledger: &mut Ledger,
    ) -> Result<Kept> {
        let mut earlier = Vec::new();
        if let Some(before) = &before {
            earlier = self.kept_by(before).await?;
            earlier.extend(self.brought_by(before).await?.0);
        }
        let (converted, submitted): (Vec<_>, Vec<_>) =
            earlier.into_iter().partition(|file| file.source.is_some());
        let was_there: HashSet<_> =
            submitted.iter().map(|file| (file.path.clone(), file.sha256)).collect();
        let mut by_digest: HashMap<_, _> =
            submitted.into_iter().map(|file| (file.sha256, file)).collect();

        let (mut kept, mut files) = (Kept::default(), Vec::new());
        let (mut looked_into, mut unchanged) = (HashMap::new(), BTreeSet::new());
        for Entry { path, sha256, brought_by, .. } in state {
            let (path, Some(number)) = (Name::from_bytes(path)?, brought_by) else { continue };
            if number == package.number {
                kept.twins.push((path, sha256));
                continue;
            }
            if !by_digest.contains_key(&sha256) && !looked_into.contains_key(&number) {
                let key = package_key(package.item, number);
                let origin =
                    self.store.facts(PACKAGE).get(&key).await?.ok_or_else(|| absent(&path))?;
                let (brought, purged) = self.brought_by(&origin).await?;
                by_digest.extend(brought.into_iter().map(|file| (file.sha256, file)));
                looked_into.insert(number, purged);
            }
            match by_digest.get(&sha256) {
                Some(file) => files.push(ItemFile {
                    path: path.clone(),
                    source: None,
                    audience: None,
                    ..file.clone()
                }),
                None if looked_into.get(&number) > Some(&0) => ledger.warn(path.as_str(), PURGED),
                None => return Err(absent(&path)),
            }
            unchanged.extend(was_there.contains(&(path.clone(), sha256)).then_some(path));
        }
        // No converter is given a file that is not sent again.
        files.extend(
            converted
                .into_iter()
                .filter(|file| file.source.as_ref().is_some_and(|own| unchanged.contains(own))),
        );
        kept.files = self.still_there(files, package, ledger).await?;
        Ok(kept)
    }

    async fn still_there(
        &self,
        files: Vec<ItemFile>,
        package: &Package,
        ledger: &mut Ledger,
    ) -> Result<Vec<(ItemFile, Name)>> {
        let objects = self.store.objects_by_id(files.iter().map(|file| file.id).collect()).await?;
        let found = self.store.assess(&objects).await?;
        let by_id =
            |(object, found): (Object, crate::Assessment)| (object.id, (object.name, found.health));
        let objects: HashMap<_, _> = objects.into_iter().zip(found).map(by_id).collect();
        let mut there = Vec::new();
        for file in files {
            let Some((name, health)) = objects.get(&file.id) else {
                ledger.warn(file.path.as_str(), PURGED);
                continue;
            };
            if *health == Health::Lost {
                let says = "the store has lost these: run `dal repair --from` on the OCFL object";
                ledger.warn(file.path.as_str(), says);
            }
            there.push((ItemFile { package: package.number, ..file }, name.clone()));
        }
        Ok(there)
    }
}

const PURGED: &str = "left out, since they were purged from an earlier version";

fn absent(path: &Name) -> Error {
    Error::invalid(format!("the version that is said to have brought {path} does not have it"))
}

impl Kept {
    /// `stored` are the package's own files, each with its object.
    pub(crate) fn add_twins<'a>(
        &mut self,
        package: &Package,
        stored: impl Iterator<Item = (&'a SipFile, ObjectId)>,
    ) -> Result<()> {
        let stored =
            stored.filter(|(file, _)| file.role == FileRole::Payload && !self.twins.is_empty());
        let stored: HashMap<Digest, _> =
            stored.map(|(file, id)| (file.sha256, (file, id))).collect();
        for (path, sha256) in std::mem::take(&mut self.twins) {
            let &(twin, id) = stored.get(&sha256).ok_or_else(|| absent(&path))?;
            let stored_as =
                format!("{}{}", package.prefix(), Place::of(twin).path(package)).parse()?;
            self.files.push((ItemFile { path, ..ItemFile::of(twin, id, package) }, stored_as));
        }
        Ok(())
    }
}
