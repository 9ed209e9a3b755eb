//! Packages that state their item's whole content. One stores no bytes that the item already has,
//! and lists the earlier objects that it keeps, each under its new path.

use std::collections::{BTreeSet, HashMap};

use super::{ItemFile, Items, KEPT, Package, layout};
use crate::ingest::{FileRole, Sip, SipFile};
use crate::store::NewFacts;
use crate::{Digest, Health, Name, ObjectId, Result, TxId};

/// The tag file with that list, for whoever has only the containers.
pub(crate) const KEPT_FILE: &str = "kept.jsonl";

/// So many of the longest paths are within one record.
const FILES_IN_A_FACT: usize = 25;

/// The files of a package whose bytes are in objects under other names.
#[derive(Default)]
pub(crate) struct Kept {
    /// Each with the name of its object.
    pub(super) files: Vec<(ItemFile, Name)>,
    /// The paths whose bytes the package itself brings, under another path.
    pub(super) twins: Vec<(Name, Digest)>,
}

impl ItemFile {
    /// A file of a SIP, whose bytes that object has.
    pub(super) fn of(file: &SipFile, id: ObjectId, package: &Package) -> Self {
        Self {
            path: file.path.clone(),
            id,
            size: file.size,
            sha256: file.sha256,
            modified: file.modified.unwrap_or(package.time),
            mode: file.mode,
            format: file.format.clone(),
            identification: None,
            package: package.number,
            health: None,
            source: file.source.clone(),
            audience: file.audience,
        }
    }
}

impl Items {
    /// What a new package replaces: the packages since the last such one, and any other that still
    /// has a file in the item.
    pub(crate) async fn to_be_replaced(&self, earlier: &[Package]) -> Result<Vec<TxId>> {
        let files = self.newest_remaining(earlier, &BTreeSet::new()).await?;
        let in_use: BTreeSet<_> = files.iter().map(|file| file.package).collect();
        let held = self.held_back(earlier).await?;
        let counts =
            |package: &&Package| package.replaces.is_some() && !held.contains(&package.number);
        let since = earlier.iter().rfind(counts).map_or(0, |whole| whole.number);
        let is_replaced =
            |package: &&Package| package.number >= since || in_use.contains(&package.number);
        Ok(earlier.iter().filter(is_replaced).map(|package| package.tx).collect())
    }

    /// Marks each file of the SIP whose bytes an earlier package has, and gives those.
    ///
    /// An object that is lost or at risk is not relied on. Nor is one for a file that the depositor
    /// has described, since that needs a place of its own.
    pub(crate) async fn keep_what_is_there(
        &self,
        sip: &mut Sip,
        package: &Package,
    ) -> Result<Kept> {
        let earlier = self.packages(package.item).await?;
        let (_, unsafe_objects) = self.unsafe_objects(&earlier).await?;
        let mut there = HashMap::new();
        for old in &earlier {
            let note = |object: &crate::Object| {
                let is_sound =
                    unsafe_objects.get(&object.id).is_none_or(|health| *health == Health::Staged);
                if is_sound && layout::file_of(object, old).is_some() {
                    there.insert(
                        (object.sha256, object.size),
                        (object.id, object.name.clone(), object.meta.clone()),
                    );
                }
            };
            self.each_object(old, note).await?;
        }

        let mut kept = Kept::default();
        let is_described = !sip.entities.is_empty();
        for file in &mut sip.files {
            let is_content = matches!(file.role, FileRole::Payload | FileRole::Converted);
            let Some((id, name, meta)) = there.get(&(file.sha256, file.size)) else { continue };
            let says_more = file.meta.iter().any(|(key, value)| meta.get(key) != Some(value));
            if !is_content || is_described || says_more {
                continue;
            }
            file.kept_as = Some(name.clone());
            kept.files.push((ItemFile::of(file, *id, package), name.clone()));
        }
        Ok(kept)
    }

    /// Gives the text of [`KEPT_FILE`].
    pub(crate) async fn record_kept(&self, kept: Kept, package: &Package) -> Result<String> {
        let mut lines = String::new();
        for (file, stored_as) in &kept.files {
            let mut line = serde_json::json!(file);
            line["stored_as"] = stored_as.as_str().into();
            lines += &format!("{line}\n");
        }
        let kept: Vec<_> = kept.files.into_iter().map(|(file, _)| file).collect();
        let mut facts = NewFacts::default();
        for (number, files) in kept.chunks(FILES_IN_A_FACT).enumerate() {
            facts.add(KEPT, format_args!("{}/{}/{number:08x}", package.item, package.tx), &files);
        }
        self.store.record_facts(facts).await.map(|()| lines)
    }

    /// The earlier objects that a package keeps, as its own files. Some may be purged since.
    pub(super) async fn kept_by(&self, package: &Package) -> Result<Vec<ItemFile>> {
        let mut files = Vec::new();
        for id in self.ids_of(package.item).await? {
            let lists = self
                .store
                .facts::<Vec<ItemFile>>(KEPT)
                .all(&format!("{id}/{}/", package.tx))
                .await?;
            files.extend(
                lists
                    .into_iter()
                    .flatten()
                    .map(|file| ItemFile { package: package.number, ..file }),
            );
        }
        Ok(files)
    }
}
