//! Names: the object that one stands for, its history, and correcting what was put under it.

use std::collections::BTreeSet;

use futures::{TryStreamExt, stream::BoxStream};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use uuid::Uuid;

use super::index::corrections::{self, Corrected, Correction};
use super::index::erased;
use super::index::spaces::TOMBSTONES;
use super::{NewFacts, Store};
use crate::backend::Batch;
use crate::model::amendment;
use crate::{
    Amendment, Digest, Error, ListOptions, Name, Object, ObjectId, ObjectInfo, Removed, Result,
};

/// One line of a name's history.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct NameEvent {
    /// When.
    pub time: Timestamp,
    /// What: `put`, `amend`, `remove`, `restore` or `identify`.
    pub kind: String,
    /// Who asked.
    pub who: String,
    /// The object that it concerns.
    pub id: ObjectId,
    /// Its length in bytes.
    pub size: u64,
    /// Its SHA-256.
    pub sha256: Digest,
    /// What an amendment changed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
}

/// Some names.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Selection {
    /// Just this one.
    Name(Name),
    /// This one, and every name in the folder that it stands for.
    Tree(Name),
}

impl Selection {
    /// The name that it was made with.
    pub fn name(&self) -> &Name {
        let (Self::Name(name) | Self::Tree(name)) = self;
        name
    }
}

/// What a removal, or its undoing, changed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct NamesChanged {
    /// The names.
    pub names: u64,
    /// Their objects, of which a name has one for each time that it was put.
    pub objects: u64,
    /// After an undoing, the objects there that earlier removals still keep out of the listings.
    #[serde(default)]
    pub still_removed: u64,
}

/// Names.
impl Store {
    /// The newest object of a name, now or as of some moment.
    ///
    /// A name that is not there as it is spelt is also tried with its accents composed and apart,
    /// since systems differ in that.
    pub async fn named(&self, name: &Name, at: Option<Timestamp>) -> Result<Object> {
        let versions = self.versions(name).await?;
        let stored = versions.iter().map(|version| version.stored.clone()).collect();
        if let Some(newest) = self.parts.catalog().shown(stored, Removed::Hidden, at).await?.pop() {
            return Ok(newest);
        }
        let Some(last) = versions.last() else { return Err(self.absent(name).await?) };
        Err(Error::not_found(match (at, last.removal(None)) {
            (None, Some(Correction { time, who, .. })) => format!(
                "{name} was removed at {time:.0} by {who}: `dal rm --undo` brings it back, and \
                 its newest object is {}",
                last.stored.id
            ),
            _ => format!("{name} had no object at that time: see `dal history`"),
        }))
    }

    /// Each put, amendment and removal under a name, oldest first.
    pub async fn name_history(&self, name: &Name) -> Result<Vec<NameEvent>> {
        let mut events = Vec::new();
        for Corrected { stored, corrections } in self.versions(name).await? {
            let Object { id, size, sha256, stored: time, who, .. } = stored;
            let put = NameEvent { time, kind: "put".into(), who, id, size, sha256, detail: None };
            events.push(put.clone());
            for correction in corrections {
                let (kind, detail) = correction.in_words();
                let Correction { time, who, .. } = correction;
                events.push(NameEvent { time, kind: kind.into(), who, detail, ..put.clone() });
            }
        }
        if events.is_empty() {
            return Err(self.absent(name).await?);
        }
        events.sort_by_key(|event| event.time);
        Ok(events)
    }

    async fn versions(&self, name: &Name) -> Result<Vec<Corrected>> {
        self.parts.ready_to_read().await?;
        let catalog = self.parts.catalog();
        let mut versions = catalog.versions(name).await?;
        let spellings: [String; 2] = [name.as_str().nfc().collect(), name.as_str().nfd().collect()];
        for other in spellings.iter().filter(|other| *other != name.as_str()) {
            if let (true, Ok(other)) = (versions.is_empty(), other.parse()) {
                versions = catalog.versions(&other).await?;
            }
        }
        Ok(versions)
    }

    /// The error for a name that no object has.
    async fn absent(&self, name: &Name) -> Result<Error> {
        let below = ListOptions { limit: 1, ..ListOptions::prefix(as_folder(name)) };
        let is_folder = !self.parts.catalog().page(below).await?.objects.is_empty();
        if !is_folder {
            return Ok(no_such_name(name));
        }
        Ok(Error::not_found(format!(
            "{name} is a folder, and no object: `dal ls` lists it, and `dal rm` takes it with --recursive"
        )))
    }
}

pub(crate) fn no_such_name(name: &Name) -> Error {
    let name = name.as_str();
    Error::not_found(format!("there is no object with the id or the name {name:?}: try `dal find`"))
}

fn as_folder(name: &Name) -> String {
    format!("{}/", name.as_str().trim_end_matches('/'))
}

/// Corrections. Each is a new record, which the object's history shows and a rebuild restores.
impl Store {
    /// Changes what is said of a committed object. What it was put with stays in its history.
    pub async fn amend(&self, id: ObjectId, amendment: Amendment) -> Result<ObjectInfo> {
        self.parts.ready_to_write().await?;
        amendment.require_consistent()?;
        let at = self.parts.catalog().locate(id).await?;
        if !at.committed {
            return Err(Error::refused(format!("object {id} is not committed: commit it first")));
        }
        let corrected = corrections::of(&self.parts.index, at.object.clone()).await?;
        let mut correction = self.correction(&corrected, self.new_id());
        let mut object = corrected.into_object(None);
        correction.amendment = amendment.news_for(&object);
        if !correction.amendment.is_empty() {
            correction.amendment.apply_to(&mut object);
            amendment::require_valid(&object.meta)?;
            self.record_corrections(vec![(at.object, correction)]).await?;
        }
        self.stat(id).await
    }

    /// Takes names out of listings and exports. Their objects stay, and can be read by their ids.
    ///
    /// It changes nothing unless each selection has a name to remove.
    pub async fn remove_names(&self, selections: &[Selection]) -> Result<NamesChanged> {
        self.parts.ready_to_write().await?;
        for selection in selections {
            let is_there = |object: Corrected| std::future::ready(object.removal(None).is_none());
            if !self.selected(selection).try_any(is_there).await? {
                return Err(self.nothing_to(selection, "is removed already").await?);
            }
        }
        let mut marks = Marks::new(self, true);
        for selection in selections {
            marks.add(selection, |removal| removal.is_none()).await?;
        }
        Ok(marks.changed)
    }

    /// Undoes the last removal within each selection.
    ///
    /// It changes nothing unless each has one.
    pub async fn restore_names(&self, selections: &[Selection]) -> Result<NamesChanged> {
        self.parts.ready_to_write().await?;
        let mut acts = Vec::new();
        for selection in selections {
            let later = async |last: Option<Uuid>, object: Corrected| {
                Ok(last.max(object.removal(None).map(|removal| removal.act)))
            };
            match self.selected(selection).try_fold(None, later).await? {
                Some(act) => acts.push(act),
                None => return Err(self.nothing_to(selection, "is not removed").await?),
            }
        }
        let mut marks = Marks::new(self, false);
        for (selection, act) in selections.iter().zip(acts) {
            marks.add(selection, |removal| removal.is_some_and(|own| own.act == act)).await?;
        }
        Ok(marks.changed)
    }

    /// Undoes every removal among these names that was made at `since` or later.
    pub async fn restore_names_since(
        &self,
        selections: &[Selection],
        since: Timestamp,
    ) -> Result<NamesChanged> {
        self.parts.ready_to_write().await?;
        let is_meant = |removal: Option<&Correction>| removal.is_some_and(|own| own.time >= since);
        for selection in selections {
            let was_removed =
                |object: Corrected| std::future::ready(is_meant(object.removal(None)));
            if !self.selected(selection).try_any(was_removed).await? {
                return Err(self.nothing_to(selection, "was not removed since then").await?);
            }
        }
        let mut marks = Marks::new(self, false);
        for selection in selections {
            marks.add(selection, is_meant).await?;
        }
        Ok(marks.changed)
    }

    async fn nothing_to(&self, selection: &Selection, why: &str) -> Result<Error> {
        match self.selected(selection).try_next().await? {
            Some(_) => Ok(Error::not_found(format!("{} {why}", selection.name()))),
            None => self.absent(selection.name()).await,
        }
    }

    /// In the order of a listing.
    fn selected<'a>(&'a self, selection: &'a Selection) -> BoxStream<'a, Result<Corrected>> {
        Box::pin(async_stream::try_stream! {
            for version in self.versions(selection.name()).await? {
                yield version;
            }
            let Selection::Tree(name) = selection else { return };
            let mut options = ListOptions::prefix(as_folder(name));
            loop {
                let page = self.parts.catalog().page(options.clone()).await?;
                for object in corrections::of_each(&self.parts.index, page.objects).await? {
                    yield object;
                }
                let Some(next) = page.next else { break };
                options.after = Some(next);
            }
        })
    }

    /// The object's next one, which changes nothing yet.
    pub(super) fn correction(&self, object: &Corrected, act: Uuid) -> Correction {
        Correction {
            object: object.stored.id,
            generation: object.next_generation(),
            act,
            time: self.now(),
            who: self.who().into(),
            amendment: Amendment::default(),
            removed: None,
            identified: None,
        }
    }

    /// In their order, so that an interrupted removal never leaves an old object as a name's newest.
    pub(super) async fn record_corrections(
        &self,
        corrections: Vec<(Object, Correction)>,
    ) -> Result<()> {
        let mut facts = NewFacts::default();
        for (object, correction) in &corrections {
            facts.add(corrections::TABLE, correction.key(object), correction);
        }
        for record in facts.into_records() {
            self.parts.journal.append(record).await?;
        }
        // A purge that ran meanwhile may have missed them.
        for (object, correction) in &corrections {
            if self.parts.index.get(TOMBSTONES, object.id).await?.is_some() {
                self.parts.index.apply(Batch::durable().with(erased::owe(correction.act))).await?;
            }
        }
        Ok(())
    }
}

/// One act of removing names, or of bringing them back.
struct Marks<'a> {
    store: &'a Store,
    act: Uuid,
    removed: bool,
    changed: NamesChanged,
}

impl<'a> Marks<'a> {
    /// The objects that are marked with one sync.
    const AT_ONCE: usize = 500;

    fn new(store: &'a Store, removed: bool) -> Self {
        Self { store, act: store.new_id(), removed, changed: NamesChanged::default() }
    }

    /// Marks the objects that are `wanted`, by what has removed each, if any has.
    async fn add(
        &mut self,
        selection: &Selection,
        wanted: impl Fn(Option<&Correction>) -> bool,
    ) -> Result<()> {
        let mut pages = self.store.selected(selection).try_chunks(Self::AT_ONCE);
        let mut last_name = None;
        while let Some(mut page) = pages.try_next().await.map_err(|error| error.1)? {
            if !self.removed {
                let stays = |object: &&Corrected| {
                    object.removal(None).is_some_and(|own| !wanted(Some(own)))
                };
                self.changed.still_removed += page.iter().filter(stays).count() as u64;
            }
            page.retain(|object| wanted(object.removal(None)));
            let mut names: BTreeSet<_> =
                page.iter().map(|object| Some(&object.stored.name)).collect();
            names.remove(&last_name.as_ref());
            self.changed.names += names.len() as u64;
            self.changed.objects += page.len() as u64;
            last_name = page.last().map(|object| object.stored.name.clone()).or(last_name);
            let mark = |object: Corrected| {
                let mut correction = self.store.correction(&object, self.act);
                correction.removed = Some(self.removed);
                (object.stored, correction)
            };
            self.store.record_corrections(page.into_iter().map(mark).collect()).await?;
        }
        Ok(())
    }
}
