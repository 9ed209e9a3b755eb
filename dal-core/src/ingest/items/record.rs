//! A package as entities and facts. A contractor is a Collection, an item a DeliverableUnit, a
//! representation a Manifestation, and each file a File.

use std::collections::{BTreeMap, HashMap, btree_map::Entry};

use futures::TryStreamExt;

use super::{
    BY_DEPOSIT, ITEM, Item, Items, PACKAGE, PURGED, Package, PurgedFile, RIGHTS, layout,
    package_key,
};
use crate::archive::put::{AT_ONCE, OWN_URN};
use crate::archive::{Entity, OBJECT_URN, dcp};
use crate::ingest::{ItemEvent, urn};
use crate::store::{NewFacts, Spread};
use crate::xml::{Element, Node, parse_date};
use crate::{Object, ObjectId, Result};

/// The `rel` from a converted file to its source.
const DERIVED_FROM: &str = "urn:dal:rel:derived-from";
const MEDIA_TYPES: &str = "http://www.iana.org/assignments/media-types/";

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

/// The File of an object: what the depositor `described`, with what was found added.
fn file_entity(id: &str, name: &str, object: &Object, described: Option<Entity>) -> Result<Entity> {
    let made = || entity("File", id).with_leaf("fileName", name).with_leaf("extant", true);
    let mut file = described.map_or_else(|| Ok(made()), |described| described.element())?;
    file.set_attribute("src", format_args!("{OBJECT_URN}{}", object.id));
    let size = file.field("size").is_none().then(|| file.kin("size").with_text(object.size));
    let fixity = file.kin("fixity").with_attribute("algorithm", "SHA-256").with_text(object.sha256);
    let format = object.meta.get(layout::FORMAT).map(|format| {
        file.kin("format")
            .with(file.kin("id").with_attribute("scheme", MEDIA_TYPES).with_text(format))
    });
    file.children.extend(size.into_iter().chain([fixity]).chain(format).map(Node::Element));
    Entity::from_element(file)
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
    pub(crate) async fn record_package(
        &self,
        mut package: Package,
        name: &str,
        described: Vec<Entity>,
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
        entities.extend(self.record_files(&mut package, described).await?);
        self.archive.add(&entities, Some(&contractor)).await?;

        self.add_identifiers(&mut facts, id, package.identifiers());
        facts.add(PACKAGE, package_key(id, number), &package);
        facts.add(BY_DEPOSIT, package.deposit, &package);
        package.rights.iter().for_each(|rights| facts.add(RIGHTS, package_key(id, number), rights));
        self.store.record_facts(facts).await
    }

    /// Records the Files and counts the objects. Gives the Manifestations, and the rest of what was described.
    async fn record_files(
        &self,
        package: &mut Package,
        described: Vec<Entity>,
    ) -> Result<Vec<Entity>> {
        let mut described: BTreeMap<_, _> =
            described.into_iter().map(|entity| (entity.id().to_owned(), entity)).collect();
        let (mut objects, mut files) = (self.objects_of(package), Vec::new());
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
            files.push(file_entity(id, name, &object, described.remove(id))?);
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
            submitted.extend((representation == "a").then(|| (path.to_owned(), id.to_owned())));
            if files.len() >= AT_ONCE {
                self.archive.add(&std::mem::take(&mut files), Some(&package.contractor)).await?;
            }
        }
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
