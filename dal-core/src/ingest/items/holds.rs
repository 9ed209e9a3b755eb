//! Which of an item's packages its rights speak for.
//!
//! `report.pdf` and `report.txt` get one default name, though they may be two works. So an item has
//! its own sources, which are the first and those that someone has named it for, and any other is a
//! guest. Rights that are stated under a default name open only the stater's own packages.
//!
//! What joins a published item from a depositor who may not publish waits until someone else publishes it.

use std::collections::BTreeSet;

use unicode_normalization::UnicodeNormalization;

use super::{Change, Items, Package, UNPACKING};
use crate::Result;
use crate::ingest::rights::widens;

impl Items {
    /// The numbers of the packages that are not published, whatever the item's rights grant.
    pub(crate) async fn held_back(&self, packages: &[Package]) -> Result<BTreeSet<u32>> {
        let may_be_held = |package: &Package| {
            package.origin.as_ref().is_some_and(|origin| !origin.named || origin.no_publish)
        };
        if !packages.iter().skip(1).any(may_be_held) {
            return Ok(BTreeSet::new());
        }
        let mut own = BTreeSet::new();
        if packages.iter().any(|package| package.origin.is_none()) {
            own = self.sources_in_first_layout(packages).await?;
        }
        Ok(held_back(packages, &self.changes(packages[0].item).await?, own))
    }

    /// Layout 1 has a package's source only in an event: "Took 2 files (8 B) from the zip a.zip."
    async fn sources_in_first_layout(&self, packages: &[Package]) -> Result<BTreeSet<String>> {
        let (mut events, count) = (
            self.item_events(packages[0].item).await?,
            packages.iter().filter(|package| package.origin.is_none()).count(),
        );
        events.retain(|event| event.kind == UNPACKING);
        let source = |detail: &str| {
            let (_, rest) = detail.lines().next()?.strip_suffix('.')?.split_once(") from the ")?;
            let rest =
                rest.strip_prefix("gzipped ").or(rest.strip_prefix("bzipped ")).unwrap_or(rest);
            Some(rest.split_once(' ')?.1.nfc().collect())
        };
        Ok(events.iter().filter_map(|event| source(&event.detail)).take(count).collect())
    }
}

fn source_of(package: &Package) -> Option<String> {
    Some(package.origin.as_ref()?.source.as_str().nfc().collect())
}

/// `own` are the sources that are known to be the item's.
fn held_back(packages: &[Package], changes: &[Change], mut own: BTreeSet<String>) -> BTreeSet<u32> {
    // A party is a guest's source, or `None` for all of the item's own.
    let party = |package: &Package, own: &BTreeSet<String>| {
        let is_vouched_for =
            package.origin.as_ref().is_some_and(|origin| origin.named && origin.no_publish);
        source_of(package).filter(|source| !own.contains(source) && !is_vouched_for)
    };
    let mut waiting = BTreeSet::new();
    let (mut spoken_for, mut rights) = (BTreeSet::from([None]), &[][..]);
    for (at, package) in packages.iter().enumerate() {
        let (named, consents) =
            package.origin.as_ref().map_or((true, false), |origin| (origin.named, origin.consents));
        let is_barred = package.origin.as_ref().is_some_and(|origin| origin.no_publish);
        if at == 0 || named && !is_barred {
            own.extend(source_of(package));
        }
        if let Some(stated) = &package.rights {
            let stater = party(package, &own);
            if named && consents {
                own.extend(packages[..at].iter().filter_map(source_of));
                spoken_for.insert(None);
                waiting.clear();
            } else if widens(rights, stated, package.time) {
                spoken_for = BTreeSet::from_iter((stater.is_none() || consents).then_some(stater));
            } else if consents {
                spoken_for.insert(stater);
            }
            rights = stated;
        }
        // An OCFL version states again what those before it have brought, which nobody has looked at.
        let restates = package.ocfl.is_some() && !waiting.is_empty();
        if restates || is_barred && widens(&[], rights, package.time) {
            waiting.insert(package.number);
        }
        // Whoever publishes the item itself speaks for all that is in it.
        for change in changes.iter().filter(|change| change.packages == package.number) {
            let Some(stated) = change.rights() else { continue };
            if widens(&[], stated, change.time) {
                own.extend(packages[..=at].iter().filter_map(source_of));
                spoken_for.insert(None);
                waiting.clear();
            }
            rights = stated;
        }
    }
    let is_held = |package: &&Package| !spoken_for.contains(&party(package, &own));
    packages.iter().filter(is_held).map(|package| package.number).chain(waiting).collect()
}
