//! A package as entities and facts. A contractor is a Collection, an item a DeliverableUnit, a
//! representation a Manifestation, and each file a File.

use std::collections::{BTreeMap, HashMap, HashSet, btree_map::Entry};

use futures::TryStreamExt;

use super::{
    BY_DEPOSIT, ITEM, Item, Items, PACKAGE, PURGED, Package, PurgedFile, RIGHTS, layout,
    package_key,
};
use crate::archive::put::{AT_ONCE, OWN_URN};
use crate::archive::stored_files::StoredFile;
use crate::archive::{Entity, Link, LinkKind, dcp};
use crate::ingest::{ItemEvent, urn};
use crate::store::{NewFacts, Spread};
use crate::xml::{Element, parse_date};
use crate::{Name, ObjectId, Result};

/// The `rel` from a converted file to its source.
const DERIVED_FROM: &str = "urn:dal:rel:derived-from";

fn entity(name: &str, id: impl ToString) -> Element {
    Element::new(name).with_attribute("xmlns", dcp::NAMESPACE).with_attribute("id", id)
}

fn link(name: &str, target: impl ToString) -> Element {
    Element::new(name).with_attribute("ref", target)
}

pub(super) fn entity_of(
    event: &ItemEvent,
    targets: impl IntoIterator<Item = String>,
) -> Result<Entity> {
    let element = entity("Event", &event.id)
        .with_leaf("eventType", &event.kind)
        .with_leaf("eventDate", event.time);
    let element = element.with_all(targets.into_iter().map(|target| link("eventTarget", target)));
    Entity::from_element(
        element.with_leaf("eventDetail", &event.detail).with_leaf("eventOutcome", &event.outcome),
    )
}

pub(super) fn event_of(entity: &Entity) -> Result<ItemEvent> {
    let element = entity.element()?;
    let [time, kind, detail, outcome] = ["eventDate", "eventType", "eventDetail", "eventOutcome"]
        .map(|name| element.field(name).unwrap_or_default());
    Ok(ItemEvent {
        id: entity.id().into(),
        time: parse_date(&time).unwrap_or_default(),
        kind,
        detail,
        outcome,
    })
}

pub(super) fn representation_id(package: &Package, representation: &str) -> String {
    format!("{OWN_URN}representation:{}+{representation}", package.tx)
}

/// The Manifestation of a representation, with no files yet.
fn manifestation(package: &Package, representation: &str) -> Result<Entity> {
    let id = representation_id(package, representation);
    let how = if representation == "a" { "as submitted" } else { "as converted" };
    let element = entity("Manifestation", id)
        .with_attribute("dateCreated", package.time)
        .with(link("deliverableUnit", package.item))
        .with_leaf("type", format_args!("package {}, {how}", package.number));
    Entity::from_element(element)
}

impl Items {
    /// Records a package whose objects are committed. The package's own record comes last, and makes it visible.
    ///
    /// `sources` are the paths of the files that others were converted from.
    pub(crate) async fn record_package(
        &self,
        mut package: Package,
        name: &str,
        described: Vec<Entity>,
        sources: HashSet<Name>,
    ) -> Result<()> {
        let (known, mut facts) = (self.find_item(package.item).await?, NewFacts::default());
        let Package { item: id, number, .. } = package;
        let (contractor, collection) =
            (package.contractor.clone(), urn::of_contractor(&package.contractor));
        let mut entities = Vec::new();
        if self.archive.kind(&collection).await?.is_none() {
            entities.push(Entity::from_element(
                entity("Collection", &collection)
                    .with_leaf("type", "contractor")
                    .with_leaf("title", &contractor),
            )?);
        }
        if known.is_none() {
            let unit = entity("DeliverableUnit", id).with(link("collection", collection));
            entities.push(Entity::from_element(
                unit.with_leaf("type", "item").with_leaf("title", name),
            )?);
            let item = Item {
                id,
                name: name.into(),
                contractor: contractor.clone(),
                created: package.time,
                meta: Default::default(),
                packages: Vec::new(),
            };
            facts.add(ITEM, id, &item);
            self.add_first_name(&mut facts, &item).await?;
        }
        entities.extend(self.record_files(&mut package, described, sources).await?);
        let whole: HashSet<_> = entities.iter().map(Entity::id).collect();
        let is_implied = |link: &Link, source: &str| {
            link.kind == LinkKind::ManifestationFile
                && source.starts_with(OWN_URN)
                && !whole.contains(link.target.as_str())
        };
        self.archive.add_listing(&entities, Some(&contractor), is_implied).await?;

        self.add_identifiers(&mut facts, id, package.identifiers());
        facts.add(PACKAGE, package_key(id, number), &package);
        facts.add(BY_DEPOSIT, package.deposit, &package);
        package.rights.iter().for_each(|rights| facts.add(RIGHTS, package_key(id, number), rights));
        self.store.record_facts(facts).await
    }

    /// Records the Files that nobody described, and counts the objects. Gives the other entities.
    async fn record_files(
        &self,
        package: &mut Package,
        described: Vec<Entity>,
        sources: HashSet<Name>,
    ) -> Result<Vec<Entity>> {
        let mut described: BTreeMap<_, _> =
            described.into_iter().map(|entity| (entity.id().to_owned(), entity)).collect();
        let sources: HashSet<_> = sources.iter().map(Name::as_str).collect();
        let mut objects = self.objects_of(package);
        let (mut made_up, mut files) = (Vec::new(), Vec::new());
        let (mut representations, mut submitted) = (BTreeMap::new(), HashMap::new());
        let mut spread = Spread::new();
        while let Some(object) = objects.try_next().await? {
            *spread.entry(object.container).or_default() += 1;
            (package.objects, package.bytes) = (package.objects + 1, package.bytes + object.size);
            let Some(((representation, path), id)) =
                layout::represented(&object, package).zip(layout::entity_of(&object))
            else {
                continue;
            };
            let (folder, name) = path.rsplit_once('/').unwrap_or(("", path));
            let file = StoredFile {
                name: name.into(),
                object: object.id,
                size: object.size,
                sha256: object.sha256,
                format: object.meta.get(layout::FORMAT).cloned(),
                by: package.contractor.clone(),
                listed_in: representation_id(package, representation),
            };
            match described.remove(id) {
                Some(own) => files.push(file.added_to(own.element()?)?),
                None if urn::is_of_a_uuid(id) => made_up.push((id.to_owned(), file)),
                None => files.push(file.entity(id)?),
            }
            // Names sort `+a` before `+b`, so a source is known by now.
            let source = object.meta.get(layout::SOURCE).and_then(|source| submitted.get(source));
            let entry = link("manifestationFile", id)
                .with_all((!folder.is_empty()).then(|| Element::leaf("path", folder)));
            let entry = entry
                .with_all(source.map(|source| {
                    link("relationship", source).with_attribute("rel", DERIVED_FROM)
                }));
            let listing = match representations.entry(representation.to_owned()) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(slot) => slot.insert(manifestation(package, representation)?),
            };
            listing.push(entry)?;
            if representation == "a" && sources.contains(path) {
                submitted.insert(path.to_owned(), id.to_owned());
            }
            if made_up.len() >= AT_ONCE {
                self.archive.add_files(&std::mem::take(&mut made_up)).await?;
            }
        }
        self.archive.add_files(&made_up).await?;
        self.store.note_spread(package.tx, &spread).await;
        Ok(files
            .into_iter()
            .chain(representations.into_values())
            .chain(described.into_values())
            .collect())
    }

    /// Records that an object is gone from a package, with the event that says so.
    pub(crate) async fn record_purge(
        &self,
        package: &Package,
        object: ObjectId,
        file: PurgedFile,
        event: &ItemEvent,
        entity: Option<String>,
    ) -> Result<()> {
        let event = entity_of(event, [package.item.to_string()].into_iter().chain(entity))?;
        self.archive.add(&[event], Some(&package.contractor)).await?;
        let mut facts = NewFacts::default();
        facts.add(PURGED, format_args!("{}/{object}", package.item), &file);
        self.store.record_facts(facts).await
    }

    pub(crate) async fn archive_events(
        &self,
        package: &Package,
        events: &[ItemEvent],
    ) -> Result<()> {
        let entities = events
            .iter()
            .map(|event| entity_of(event, [package.item.to_string()]))
            .collect::<Result<Vec<_>>>()?;
        self.archive.add(&entities, Some(&package.contractor)).await
    }
}
