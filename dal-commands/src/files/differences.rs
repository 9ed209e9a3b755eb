//! How a source differs from what an earlier import of it stored.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use dal_core::operations::Amend;
use dal_core::{ListOptions, Name, Result};
use futures::{StreamExt, TryStreamExt, stream};

use super::import::Imported;
use super::walk::Root;
use crate::output::count;
use crate::target::Target;
use crate::terminal;

/// The most names of one kind that are told. `--json` has the stored ones, and all that are gone are told.
const TOLD: u64 = 20;

/// Amendments on their way at once, so that they share their syncs.
const AT_ONCE: usize = 256;

#[derive(Default)]
pub(crate) struct Differences {
    /// The source's folders that have names in the store already, each with its slash.
    known: Vec<String>,
    /// Hashes of the source's names, since there may be millions.
    seen: HashSet<u64>,
    hasher: RandomState,
    new: Names,
    changed: Names,
    amended: Names,
    stored_again: u64,
    amendments: Vec<Amend>,
}

#[derive(Default)]
struct Names {
    first: Vec<Name>,
    all: u64,
}

impl Names {
    fn add(&mut self, name: &Name) {
        self.all += 1;
        self.first.extend((self.all <= TOLD).then(|| name.clone()));
    }

    fn tell(&self, kind: &str) {
        self.first.iter().for_each(|name| terminal::note(format_args!("{kind}: {name}")));
        if self.all > TOLD {
            terminal::note(format_args!("{kind}: and {} more", self.all - TOLD));
        }
    }
}

impl Differences {
    pub(crate) async fn before(store: &Target, roots: &[Root]) -> Result<Self> {
        let mut known = Vec::new();
        for prefix in roots.iter().filter_map(Root::prefix) {
            let mut first = ListOptions::prefix(&prefix);
            first.limit = 1;
            if !known.contains(&prefix) && !store.list_page(first).await?.objects.is_empty() {
                known.push(prefix);
            }
        }
        Ok(Self { known, ..Self::default() })
    }

    /// Whether a folder of the source was imported before.
    pub(crate) fn is_repeat(&self) -> bool {
        !self.known.is_empty()
    }

    pub(crate) fn note(&mut self, imported: &Imported) {
        if self.is_repeat() {
            self.seen.insert(self.hasher.hash_one(imported.name().as_str()));
        }
        match imported {
            Imported::Stored { object, earlier: None } => self.new.add(&object.name),
            Imported::Stored { object, earlier: Some(sha256) } if *sha256 != object.sha256 => {
                self.changed.add(&object.name)
            }
            Imported::Stored { .. } => self.stored_again += 1,
            Imported::PassedOver { name, amendment: Some(amendment) } => {
                self.amended.add(name);
                self.amendments.push(amendment.clone());
            }
            Imported::PassedOver { .. } => {}
        }
    }

    /// Makes the amendments, which wait so that a failed import changes nothing, and tells all.
    pub(crate) async fn finish(mut self, store: &Target) -> Result<()> {
        let amendments = stream::iter(std::mem::take(&mut self.amendments));
        let amended = amendments
            .map(Ok)
            .try_for_each_concurrent(AT_ONCE, async |amend| store.run(amend).await.map(drop));
        amended.await.map_err(|error| {
            error.context("the files are stored, but not all metadata is amended, so run it again")
        })?;
        if !self.is_repeat() && self.changed.all + self.amended.all == 0 {
            return Ok(());
        }
        self.new.tell("new");
        self.changed.tell("changed");
        self.amended.tell("amended");
        let gone = self.tell_gone(store).await?;
        terminal::note(format_args!(
            "Since the last import: {} new, {} changed, {} with amended metadata, {gone} gone from the source.",
            self.new.all, self.changed.all, self.amended.all
        ));
        if gone > 0 {
            terminal::note(
                "What is gone from the source stays in the store. To hide it from listings, use `dal rm`.",
            );
        }
        if self.stored_again > 0 {
            let files = count(self.stored_again, "unchanged file");
            terminal::note(format_args!(
                "Stored {files} again. Add --skip-existing to skip files that the store already has intact."
            ));
        }
        Ok(())
    }

    async fn tell_gone(&mut self, store: &Target) -> Result<u64> {
        let mut gone = 0;
        for prefix in &self.known {
            let mut stored = store.list(prefix);
            while let Some(object) = stored.try_next().await? {
                if self.seen.insert(self.hasher.hash_one(object.name.as_str())) {
                    terminal::note(format_args!("gone: {}", object.name));
                    gone += 1;
                }
            }
        }
        Ok(gone)
    }
}
