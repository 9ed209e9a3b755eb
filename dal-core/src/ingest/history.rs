//! The history of the whole store as one PREMIS 3 document.

use std::{collections::BTreeSet, ops::Range};

use futures::TryStreamExt;
use jiff::Timestamp;

use super::premis::{self, identifier};
use super::{Ingest, Item, ItemEvent, ItemQuery, LostFile};
use crate::backend::ByteStream;
use crate::xml::Element;
use crate::{CheckResult, Container, Event, Health, ListOptions, Loss, Object, Removed, Tombstone};

/// Evidence.
impl Ingest {
    /// Every container, object and item, and their events within `period`, as PREMIS 3.
    ///
    /// A check of a whole container is one event, which holds for each object that is included in it.
    pub fn premis(&self, period: Range<Timestamp>) -> ByteStream {
        let (ingest, store) = (self.clone(), self.store.clone());
        let elements = async_stream::try_stream! {
            yield premis::work(store.id(), "DAL store");
            let mut containers = store.containers();
            while let Some(row) = containers.try_next().await? {
                yield container(&row);
            }
            let mut pages = store.list_with(every_object()).try_chunks(1000);
            while let Some(rows) = pages.try_next().await.map_err(|error| error.1)? {
                for (row, found) in rows.iter().zip(store.assess(&rows).await?) {
                    yield object(row, found.health);
                }
            }
            let mut items = ingest.items(ItemQuery::default());
            while let Some(item) = items.try_next().await? {
                yield work(&item, ingest.items.health_of(&item.packages).await?);
            }

            let mut agents = Agents::default();
            let mut objects = store.list_with(every_object());
            while let Some(row) = objects.try_next().await? {
                if period.contains(&row.stored) {
                    yield stored(&row, &mut agents);
                }
            }
            // Several containers can have one predecessor, whose events are in the history of each.
            let (mut containers, mut told) = (store.containers(), BTreeSet::new());
            while let Some(row) = containers.try_next().await? {
                let mut events = store.log(row.id).await?;
                events.retain(|event| period.contains(&event.time) && !told.contains(&event.container));
                // Asking for a restore, or failing to reach a tier, checks nothing.
                for event in events.iter().filter(|event| !event.result.is_incomplete()) {
                    yield of_container(event, &mut agents);
                }
                told.extend(events.iter().map(|event| event.container));
            }
            let mut losses = ingest.losses();
            while let Some(file) = losses.try_next().await? {
                yield lost(&file, store.now(), &mut agents);
            }
            let mut tombstones = store.tombstones();
            while let Some(tombstone) = tombstones.try_next().await? {
                if period.contains(&tombstone.time) {
                    yield purged(&tombstone, &mut agents);
                }
            }
            let mut items = ingest.items(ItemQuery::default());
            while let Some(item) = items.try_next().await? {
                for event in ingest.item_events(item.id).await?.iter().filter(|event| period.contains(&event.time)) {
                    yield premis::event(event, None, item.id);
                }
            }
            for who in &agents.0 {
                yield agent(who);
            }
        };
        premis::document(elements)
    }
}

/// A removed name's object is still held.
fn every_object() -> ListOptions {
    ListOptions { removed: Removed::Included, ..ListOptions::prefix("") }
}

/// Those that the events so far have linked to.
#[derive(Default)]
struct Agents(BTreeSet<String>);

impl Agents {
    fn link<'a>(&mut self, who: &'a str) -> &'a str {
        if !self.0.contains(who) {
            self.0.insert(who.into());
        }
        who
    }
}

/// Whether any other name is a person's or a program's is not known.
fn agent(who: &str) -> Element {
    let is_dal = who == "dal" || who.starts_with("dal (");
    Element::new("agent")
        .with(identifier("agent", "local", who))
        .with_leaf("agentName", who)
        .with_all(is_dal.then(|| Element::leaf("agentType", "software")))
}

fn container(row: &Container) -> Element {
    let copies = row.copies.iter().map(|copy| {
        let place = Element::new("contentLocation").with_leaf("contentLocationType", "tier");
        Element::new("storage").with(place.with_leaf("contentLocationValue", &copy.tier))
    });
    Element::new("object")
        .with_attribute("xsi:type", "file")
        .with(identifier("object", "UUID", row.id))
        .with(premis::characteristics(
            row.sha256,
            row.size,
            premis::format(Some("application/x-tar"), None),
        ))
        .with_all(copies)
}

fn health(health: Health) -> Element {
    Element::new("significantProperties")
        .with_leaf("significantPropertiesType", "health")
        .with_leaf("significantPropertiesValue", health)
}

fn work(item: &Item, own: Health) -> Element {
    Element::new("object")
        .with_attribute("xsi:type", "intellectualEntity")
        .with(identifier("object", "UUID", item.id))
        .with(health(own))
        .with_leaf("originalName", &item.name)
}

fn object(row: &Object, own: Health) -> Element {
    let format = premis::format(row.media_type(), row.identification.as_deref());
    Element::new("object")
        .with_attribute("xsi:type", "file")
        .with(identifier("object", "UUID", row.id))
        .with(health(own))
        .with(premis::characteristics(Some(row.sha256), row.size, format))
        .with_leaf("originalName", row.name.as_str())
        .with(premis::relationship("structural", "is included in", "UUID", row.container))
}

/// Its id is made of what it is about, so that it is the same in every report.
fn event(about: String, time: Timestamp, kind: &str, detail: String) -> ItemEvent {
    ItemEvent::new(format!("urn:dal:event:{about}"), time, kind, detail)
}

fn stored(row: &Object, agents: &mut Agents) -> Element {
    let put = event(format!("{}:put", row.id), row.stored, "ingestion", "It was stored.".into());
    premis::event(&put, Some(agents.link(&row.who)), row.id)
}

/// A loss that stands is in every report, whatever its period.
fn lost(file: &LostFile, now: Timestamp, agents: &mut Agents) -> Element {
    let Loss { object, accepted } = &file.loss;
    let (time, decision) = match accepted {
        Some(word) => (word.time, format!("The loss is accepted: {}", word.reason)),
        None => (now, "Nobody has accepted the loss.".into()),
    };
    let detail = format!("{file} is lost. {decision}");
    let loss = event(format!("{}:loss", object.id), time, "fixity check", detail);
    let who = accepted.as_ref().map(|word| agents.link(&word.who));
    premis::event(&ItemEvent { outcome: "failure".into(), ..loss }, who, object.id)
}

fn purged(row: &Tombstone, agents: &mut Agents) -> Element {
    let purge = event(format!("{}:purge", row.id), row.time, "deletion", row.reason.clone());
    premis::event(&purge, Some(agents.link(&row.who)), row.id)
}

fn of_container(logged: &Event, agents: &mut Agents) -> Element {
    let Event { time, kind, result, who, container, tier, method, detail } = logged;
    let premis_kind = match kind.as_str() {
        "create" => "creation",
        "seal" => "message digest calculation",
        "copy" => "replication",
        "repair" => "recovery",
        "accept-loss" => "deaccession",
        _ => "fixity check",
    };
    let facts = [
        Some(format!("{kind}: {result}")),
        tier.as_ref().map(|tier| format!("tier: {tier}")),
        method.map(|method| format!("method: {method}")),
        detail.clone(),
    ];
    let tier = tier.as_ref().map_or("", |tier| tier.as_str());
    let about = format!("{container}:{kind}:{tier}:{}", time.as_nanosecond());
    let detail = facts.into_iter().flatten().collect::<Vec<_>>().join("; ");
    let outcome = if *result == CheckResult::Ok { "success" } else { "failure" };
    let event = ItemEvent { outcome: outcome.into(), ..event(about, *time, premis_kind, detail) };
    premis::event(&event, Some(agents.link(who)), container)
}
