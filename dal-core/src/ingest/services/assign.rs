//! `assign`: finds or makes the item's id, and gives files and described entities their permanent ones.

use std::collections::{BTreeSet, HashMap, HashSet};

use async_trait::async_trait;

use super::{IngestService, Report};
use crate::archive::put::OWN_URN;
use crate::archive::{Entity, EntityType, LinkKind};
use crate::ingest::{
    DepositInfo, DepositOptions, FileRole, Ingest, ItemId, Sip, SipRef, description, urn,
};
use crate::xml::{Element, Node};
use crate::{Contractor, Digest, Error, Result};

pub(super) struct Assign;

#[async_trait]
impl IngestService for Assign {
    async fn execute(&self, sip: &SipRef) -> Result<Report> {
        let (ingest, deposit, mut contents) =
            (&sip.ingest, &sip.deposit, sip.load_in_place().await?);
        let item = match contents.item {
            Some(assigned) => assigned,
            None => {
                ingest.require_may_join(deposit).await?;
                let item = choose_item(ingest, deposit, &mut contents).await?;
                require_own_targets(ingest, &contents.entities, &deposit.contractor).await?;
                make_permanent(ingest, &mut contents, item)?;
                item
            }
        };
        for file in contents.files.iter_mut().filter(|file| file.role == FileRole::Payload) {
            file.entity.get_or_insert_with(|| urn::new(&ingest.store));
        }
        contents.item = Some(item);
        sip.save(contents).await?;
        Ok(Report::new("identifier assignment", format!("It is for item {item}.")))
    }
}

/// The item with the deposit's name, or a new one. For some contractors a persistent identifier comes first.
async fn choose_item(ingest: &Ingest, deposit: &DepositInfo, contents: &mut Sip) -> Result<ItemId> {
    let DepositOptions { contractor, name, .. } = &deposit.options;
    let by_name = ingest.items.item_named(contractor, name).await?;
    let mut identifiers = BTreeSet::new();
    if ingest.parts.joined_by_identifier.contains(contractor) && contents.ocfl.is_none() {
        identifiers = description::identifiers(&description::of(contents, deposit));
        identifiers.extend(description::persistent(name));
    }
    let mut identified = Vec::new();
    for identifier in &identifiers {
        identified.extend(ingest.items.items_identified(identifier).await?);
    }
    identified.retain(|item| item.contractor == *contractor);
    identified.sort_by_key(|item| item.id);
    identified.dedup_by_key(|item| item.id);

    let is_free_to_join = !deposit.named || description::persistent(name).is_some();
    let chosen = by_name.as_ref().filter(|_| !is_free_to_join).map(|item| item.id);
    let Some(first) =
        identified.first().filter(|_| identified.iter().all(|item| Some(item.id) != chosen))
    else {
        let Some(item) = by_name else {
            let key =
                identifiers.first().map_or(name.clone(), |first| format!("#{}", Digest::of(first)));
            return ingest.items.reserve_id(contractor, &key).await;
        };
        let its = description::identifiers(&ingest.item(item.id).await?.meta);
        if is_free_to_join && !identifiers.is_empty() && !its.is_empty() {
            return Err(Error::refused(format!(
                "the item {name:?} has another persistent identifier, so this is another work: give it a --name of its own"
            )));
        }
        return Ok(item.id);
    };
    if identified.len() > 1 || deposit.new || !is_free_to_join {
        return Err(Error::refused(format!(
            "its persistent identifier is that of the item {:?} ({}): give that as --name to add to it, or correct one of the identifiers",
            first.name, first.id
        )));
    }
    contents.is_identified = true;
    Ok(first.id)
}

/// A link would add to its target's holdings, so it may lead only to the contractor's own.
async fn require_own_targets(
    ingest: &Ingest,
    entities: &[Entity],
    contractor: &Contractor,
) -> Result<()> {
    let own: HashSet<_> = entities.iter().map(Entity::id).collect();
    for entity in entities {
        for link in entity.links().iter().filter(|link| !own.contains(link.target.as_str())) {
            let is_others = match ingest.archive().owner(&link.target).await? {
                Some(owner) => owner != *contractor,
                None => {
                    link.target.starts_with(OWN_URN)
                        && link.target != urn::of_contractor(contractor)
                }
            };
            if is_others {
                return Err(Error::invalid(format!(
                    "{:?} links to {:?}, which is not {contractor}'s",
                    entity.id(),
                    link.target
                )));
            }
        }
    }
    Ok(())
}

/// The depositor's id stays as an alternate one. A work that is part of no other becomes part of the item.
fn make_permanent(ingest: &Ingest, contents: &mut Sip, item: ItemId) -> Result<()> {
    let ids: HashMap<_, _> = contents
        .entities
        .iter()
        .map(|entity| (entity.id().to_owned(), urn::new(&ingest.store)))
        .collect();
    for entity in &mut contents.entities {
        let mut element = entity.element()?;
        let former =
            element.kin("alternateIdentifier").with(element.kin("typeId").with_text("submitted"));
        element
            .children
            .insert(0, Node::Element(former.with(element.kin("idValue").with_text(entity.id()))));
        element.set_attribute("id", &ids[entity.id()]);
        redirect(&mut element, &ids);
        if entity.kind() == EntityType::DeliverableUnit
            && entity.targets(LinkKind::Parent).all(|parent| !ids.contains_key(parent))
        {
            element.children.push(Node::Element(element.kin("parent").with_attribute("ref", item)));
        }
        *entity = Entity::from_element(element)?;
    }
    contents
        .files
        .iter_mut()
        .for_each(|file| file.entity = file.entity.take().and_then(|id| ids.get(&id).cloned()));
    Ok(())
}

/// Inline metadata is left as it is.
fn redirect(element: &mut Element, ids: &HashMap<String, String>) {
    for child in element.elements_mut() {
        if let Some(permanent) = child.attribute("ref").and_then(|target| ids.get(target.trim())) {
            child.set_attribute("ref", permanent);
        }
        if child.local_name() == LinkKind::ManifestationFile.as_str() {
            redirect(child, ids);
        }
    }
}
