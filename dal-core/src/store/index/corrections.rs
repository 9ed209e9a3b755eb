//! Corrections of objects. Each is a fact of its own, and they are applied whenever a row is shown.
//!
//! Their keys sort as the objects' names do, so a page of a listing finds its own with one look-up.

use std::collections::{BTreeSet, HashMap, HashSet};

use futures::TryStreamExt;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::spaces::{FACTS, Space, TOMBSTONES};
use super::{Index, erased};
use crate::backend::Change;
use crate::format::record::{Facts, Json, Record};
use crate::{Amendment, ContainerId, Identification, Object, ObjectId, Result};

/// By `<the name's start, in hex>/<object>/<generation>-<act>`.
pub(crate) const TABLE: &str = "correction";

/// The most bytes of a name in a key.
const HEAD_BYTES: usize = 200;

/// The corrections that are read at once.
const AT_ONCE: usize = 256;

const CORRECTIONS: Space<Correction> = Space::new(FACTS.name());

/// By `<container>/<object>/<generation>-<act>`: whose corrections each container was given.
pub(crate) const NOTED: Space<ObjectId> = Space::new("correction-in");

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Correction {
    pub(crate) object: ObjectId,
    /// One more than that of the last correction of the object that its author could see.
    /// An identification has 0, since it overrules nobody.
    pub(crate) generation: u32,
    /// What was done at once to several objects has one id. It also orders two of one generation.
    pub(crate) act: Uuid,
    pub(crate) time: Timestamp,
    pub(crate) who: String,
    #[serde(flatten)]
    pub(crate) amendment: Amendment,
    /// Whether the object leaves the listings, or comes back.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) removed: Option<bool>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) identified: Option<Box<Identification>>,
}

impl Correction {
    /// Its kind in a history, and what it changed.
    pub(crate) fn in_words(&self) -> (&'static str, Option<String>) {
        if let Some(found) = &self.identified {
            return ("identify", Some(format!("{found}, with {}", found.signatures)));
        }
        match self.removed {
            Some(true) => ("remove", None),
            Some(false) => ("restore", None),
            None => ("amend", Some(self.amendment.describe())),
        }
    }

    /// Its key within the table.
    pub(crate) fn key(&self, object: &Object) -> String {
        format!("{}{:08x}-{}", place_of(object), self.generation, self.act)
    }
}

fn place_of(object: &Object) -> String {
    let name = object.name.as_str().as_bytes();
    format!("{}/{}/", const_hex::encode(&name[..name.len().min(HEAD_BYTES)]), object.id)
}

/// What the keys of an object's corrections start with.
fn prefix_of(object: &Object) -> String {
    format!("{TABLE}/{}", place_of(object))
}

/// An object as it was put, with its corrections in their order.
pub(crate) struct Corrected {
    pub(crate) stored: Object,
    pub(crate) corrections: Vec<Correction>,
}

impl Corrected {
    fn until(&self, at: Option<Timestamp>) -> impl DoubleEndedIterator<Item = &Correction> {
        self.corrections.iter().filter(move |correction| at.is_none_or(|at| correction.time <= at))
    }

    /// The correction that has it out of the listings now, or had at some moment.
    pub(crate) fn removal(&self, at: Option<Timestamp>) -> Option<&Correction> {
        let last = self.until(at).rfind(|correction| correction.removed.is_some());
        last.filter(|correction| correction.removed == Some(true))
    }

    /// The object as it is now, or was at some moment.
    pub(crate) fn into_object(self, at: Option<Timestamp>) -> Object {
        if self.corrections.is_empty() {
            return self.stored;
        }
        let mut object = self.stored.clone();
        self.until(at).for_each(|correction| correction.amendment.apply_to(&mut object));
        let looks = self.until(at).filter_map(|correction| correction.identified.as_ref());
        object.identification = looks.max_by_key(|found| found.signatures).cloned();
        object
    }

    pub(crate) fn next_generation(&self) -> u32 {
        self.corrections.last().map_or(1, |last| last.generation.saturating_add(1))
    }
}

pub(crate) async fn of(index: &Index, stored: Object) -> Result<Corrected> {
    let rows = index.scan(CORRECTIONS, prefix_of(&stored));
    Ok(Corrected { corrections: rows.map_ok(|(_, row)| row).try_collect().await?, stored })
}

/// The same for many objects, in the same order.
pub(crate) async fn of_each(index: &Index, objects: Vec<Object>) -> Result<Vec<Corrected>> {
    let table = format!("{TABLE}/");
    let mut found = HashMap::<_, Vec<_>>::new();
    // Most stores have none at all.
    if !objects.is_empty() && !index.page(FACTS, table.clone(), None, 1).await?.is_empty() {
        let wanted: HashSet<_> = objects.iter().map(|object| object.id).collect();
        let mut starts: BTreeSet<_> = objects.iter().map(prefix_of).collect();
        let (mut after, mut least) = (String::new(), 2);
        while let Some(start) = starts.first() {
            after = after.max(start.clone());
            // Most objects have one, their identification, so a few objects must not cost a whole page.
            let limit = (2 * starts.len()).clamp(least, AT_ONCE);
            least = (2 * least).min(AT_ONCE);
            let rows = index.page(CORRECTIONS, table.clone(), Some(after.clone()), limit).await?;
            match rows.get(limit - 1) {
                Some((last, _)) => after.clone_from(last),
                None => starts.clear(),
            }
            starts.retain(|start| *start > after || after.starts_with(start));
            for (_, row) in rows.into_iter().filter(|(_, row)| wanted.contains(&row.object)) {
                found.entry(row.object).or_default().push(row);
            }
        }
    }
    let corrected = |stored: Object| Corrected {
        corrections: found.remove(&stored.id).unwrap_or_default(),
        stored,
    };
    Ok(objects.into_iter().map(corrected).collect())
}

/// The corrections of these objects, as facts to erase.
pub(crate) async fn facts_of(index: &Index, objects: &[Object]) -> Result<Vec<(String, Json)>> {
    let mut facts = Vec::new();
    for corrected in of_each(index, objects.to_vec()).await? {
        if !corrected.corrections.is_empty() {
            facts.extend(erased::facts_below(index, &prefix_of(&corrected.stored)).await?);
        }
    }
    Ok(facts)
}

/// Notes whose corrections are among a container's new records, for the search.
pub(super) fn note(container: ContainerId, records: &[Record]) -> impl Iterator<Item = Change> {
    let keys = records.iter().flat_map(|record| match record {
        Record::Facts(Facts { facts }) => Some(facts.keys()),
        _ => None,
    });
    keys.flatten().filter_map(move |key| {
        let (_name, rest) = key.strip_prefix(TABLE)?.strip_prefix('/')?.split_once('/')?;
        let object = rest.split_once('/')?.0.parse().ok()?;
        Some(NOTED.set(format_args!("{container}/{rest}"), &object))
    })
}

/// What a look at every correction finds, where histories have met.
#[derive(Default)]
pub(crate) struct Review {
    /// The facts of those whose object is purged.
    pub(crate) of_purged: Vec<(String, Json)>,
    /// The objects whose last two corrections were made without sight of each other.
    pub(crate) contested: Vec<ObjectId>,
}

pub(crate) async fn review(index: &Index) -> Result<Review> {
    let mut review = Review::default();
    let mut rows = index.scan(FACTS, format!("{TABLE}/"));
    let mut last = None;
    while let Some((key, value)) = rows.try_next().await? {
        let Ok(Correction { object, generation, .. }) = serde_json::from_str(value.text()) else {
            continue;
        };
        review.contested.pop_if(|contested| *contested == object);
        if index.get(TOMBSTONES, object).await?.is_some() {
            review.of_purged.push((key, value));
        } else if generation > 0 && last.replace((object, generation)) == Some((object, generation))
        {
            review.contested.push(object);
        }
    }
    Ok(review)
}
