//! An item's files, package by package.

use std::collections::{BTreeSet, HashSet};

use super::selection::{self, Newest};
use super::{ItemFile, Items, Package, PurgedFile, layout};
use crate::{Error, Object, ObjectId, Result};

pub(crate) struct Replay<'a> {
    items: &'a Items,
    packages: &'a [Package],
    /// The numbers of the packages that count as if they had brought nothing.
    held: BTreeSet<u32>,
    /// The number of the last package that states the item's whole content.
    last_whole: u32,
    done: u32,
    newest: Newest,
    /// A later package may keep any of these.
    unpurged: HashSet<ObjectId>,
}

impl Items {
    pub(crate) fn replay<'a>(&'a self, packages: &'a [Package], held: BTreeSet<u32>) -> Replay<'a> {
        let last_whole = packages.iter().rfind(|package| package.replaces.is_some());
        Replay {
            items: self,
            packages,
            held,
            last_whole: last_whole.map_or(0, |whole| whole.number),
            done: 0,
            newest: Newest::default(),
            unpurged: HashSet::new(),
        }
    }
}

impl<'a> Replay<'a> {
    /// Takes in the next package, and gives it.
    pub(crate) async fn step(&mut self) -> Result<Option<&'a Package>> {
        let Some(package) = self.packages.get(self.done as usize) else { return Ok(None) };
        self.done += 1;
        let number = self.done;
        if package.number != number {
            return Err(Error::corrupt(format!(
                "package {number} of item {} is lost: run `dal rebuild` with every tier",
                package.item
            )));
        }
        let counts = !self.held.contains(&number);
        let replaced = package.replaces.as_ref().filter(|_| counts);
        if let Some(replaced) = replaced {
            let earlier = self.packages.iter().filter(|earlier| replaced.contains(&earlier.tx));
            self.newest.drop_all_of(&earlier.map(|earlier| earlier.number).collect());
        }
        let may_be_kept = number <= self.last_whole;
        if counts || may_be_kept {
            let add = |object: &Object| {
                self.unpurged.extend(may_be_kept.then_some(object.id));
                let file = layout::file_of(object, package).filter(|_| counts);
                file.into_iter().for_each(|file| self.newest.add(file));
            };
            self.items.each_object(package, add).await?;
        }
        if replaced.is_some() {
            let kept = self.items.kept_by(package).await?.into_iter();
            kept.filter(|file| self.unpurged.contains(&file.id))
                .for_each(|file| self.newest.add(file));
        }
        Ok(Some(package))
    }

    /// The item's files so far. `purged` are all that were purged from it.
    pub(crate) fn files(&self, purged: &[PurgedFile]) -> Vec<ItemFile> {
        let mut files = self.newest.clone().finish();
        selection::hide_replaced(
            &mut files,
            purged.iter().filter(|file| file.package <= self.done),
        );
        files
    }

    /// Where the newest file at a path was purged, this has the one before it.
    pub(super) fn finish(self) -> Vec<ItemFile> {
        self.newest.finish()
    }
}
