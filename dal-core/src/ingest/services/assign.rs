//! `assign`: finds or makes the item's id, and gives files and described entities their permanent ones.

use std::collections::{HashMap, HashSet};

use async_trait::async_trait;

use super::{IngestService, Report};
use crate::archive::put::OWN_URN;
use crate::archive::{Entity, EntityType, LinkKind};
use crate::ingest::{FileRole, Ingest, ItemId, Sip, SipRef, urn};
use crate::xml::{Element, Node};
use crate::{Contractor, Error, Result};

pub(super) struct Assign;

#[async_trait]
impl IngestService for Assign {
    async fn execute(&self, sip: &SipRef) -> Result<Report> {
        let (ingest, deposit, mut contents) = (&sip.ingest, &sip.deposit, sip.load().await?);
        let item = match contents.item {
            Some(assigned) => assigned,
            None => {
                ingest.require_may_join(deposit).await?;
                let item = ingest.items.reserve_item(&deposit.contractor, &deposit.name).await?;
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
