//! Correcting what is said of objects.

use std::collections::BTreeMap;

use futures::{StreamExt, TryStreamExt};
use jiff::Timestamp;

use super::Operation;
use super::arguments::arguments;
use crate::backend::async_trait;
use crate::repository::item_folder;
use crate::{
    Amendment, Concern, Error, Mode, Name, NamesChanged, ObjectId, ObjectInfo, Observer,
    Repository, Result, Selection,
};

arguments! {
    /// Changes what is said of an object. What it was put with stays in its history.
    Amend {
        /// The object.
        id: ObjectId,
    }
    optional {
        /// The metadata to add or to replace.
        set: BTreeMap<String, String>,
        /// The keys to take away.
        unset: Vec<String>,
        /// Another modification time.
        modified: Option<Timestamp>,
        /// Other permission bits.
        mode: Option<Mode>,
    }
}

#[async_trait]
impl Operation for Amend {
    type Report = ();
    type Outcome = ObjectInfo;

    fn concern(&self) -> Concern {
        Concern::Object(self.id)
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<ObjectInfo> {
        let Self { id, set, unset, modified, mode } = self;
        let stored = repository.store().as_stored(id).await?;
        let fixed = set.keys().chain(&unset).find(|key| stored.meta.contains_key(*key));
        if let Some(key) = fixed
            && let Some(item) = repository.place_of(&stored).await?
        {
            let id = item.id;
            return Err(Error::refused(format!(
                "the key {key:?} is part of an archived package: use another key, or `dal item describe {id}`"
            )));
        }
        repository.store().amend(id, Amendment { set, unset, modified, mode }).await
    }
}

arguments! {
    /// Takes names out of listings and exports, or brings them back. Their objects stay.
    RemoveNames {
        /// The names. Nothing changes unless each is there.
        names: Vec<Name>,
    }
    optional {
        /// Also all that is in the folders of these names.
        recursive: bool,
        /// Undoes the last removal of each.
        undo: bool,
        /// With `undo`, undoes every removal from this moment on.
        since: Option<Timestamp>,
    }
}

#[async_trait]
impl Operation for RemoveNames {
    type Report = ();
    type Outcome = NamesChanged;

    fn concern(&self) -> Concern {
        Concern::WithinReach
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<NamesChanged> {
        for name in &self.names {
            repository.require_name(name).await?;
            if !self.undo {
                require_no_package(repository, name, self.recursive).await?;
            }
        }
        let select = if self.recursive { Selection::Tree } else { Selection::Name };
        let selections: Vec<_> = self.names.into_iter().map(select).collect();
        match (self.undo, self.since) {
            (true, Some(since)) => repository.store().restore_names_since(&selections, since).await,
            (true, None) => repository.store().restore_names(&selections).await,
            (false, None) => repository.store().remove_names(&selections).await,
            (false, Some(_)) => Err(Error::invalid("`since` goes with `undo`")),
        }
    }
}

/// Removing such a name would leave the file in its item, and published.
async fn require_no_package(repository: &Repository, name: &Name, recursive: bool) -> Result<()> {
    let Ok(ingest) = repository.ingest() else { return Ok(()) };
    let store = repository.store();
    let own = futures::stream::iter(store.named(name, None).await.ok().map(Ok));
    let folder = format!("{}/", name.as_str().trim_end_matches('/'));
    let below = store.list(&folder).take(if recursive { usize::MAX } else { 0 });
    let mut objects = own.chain(below);
    while let Some(object) = objects.try_next().await? {
        if item_folder(object.name.as_str()).is_some() && ingest.place_of(&object).await?.is_some()
        {
            return Err(Error::refused(format!(
                "{name} is or holds a file of an item, which `dal rm` would not change: \
                 use `dal item withdraw`, `dal ingest --replace` or `dal item purge`"
            )));
        }
    }
    Ok(())
}
