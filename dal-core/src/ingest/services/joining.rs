//! What a package does to the item that it joins: the files that it replaces, and what is held back.

use std::collections::{BTreeSet, HashMap};

use unicode_normalization::UnicodeNormalization;

use super::files;
use crate::ingest::items::{Items, replaced};
use crate::ingest::ledger::some_of;
use crate::ingest::{FileRole, ItemFile, Package, Sip};
use crate::{Name, Result};

#[derive(Default)]
pub(super) struct Joining {
    /// `None` for a first package, and where the earlier ones cannot be read.
    pub(super) replaced: Option<Vec<ItemFile>>,
    /// The files that leave the item, since the package states its whole content without them.
    pub(super) dropped: Vec<ItemFile>,
    pub(super) warnings: Vec<String>,
}

impl Joining {
    /// `package` need not be recorded yet.
    pub(super) async fn of(items: &Items, package: &Package, sip: &Sip) -> Result<Self> {
        // Its inventory has said what it does, and reading every earlier version would take ever longer.
        if package.ocfl.is_some() {
            let mut joining = Self::default();
            if !items.item_rights(package.item).await?.is_empty() {
                joining.warn_of_holds(items, earlier_than(items, package).await?, package).await?;
            }
            return Ok(joining);
        }
        let (mut joining, packages) = (Self::default(), earlier_than(items, package).await?);
        if packages.is_empty() {
            return Ok(joining);
        }
        let paths = sip.files_that_are(FileRole::Payload).map(|file| file.path.as_str());
        match items.files_of(&packages).await {
            Ok(earlier) if package.replaces.is_some() => joining.compare_whole(earlier, sip),
            Ok(earlier) => joining.replaced = Some(replaced(earlier, paths)),
            Err(error) => {
                joining.warnings.push(format!("which files it replaces cannot be told: {error}"))
            }
        }
        if package.replaces.is_none() {
            joining.warnings.extend(joining.of_top_folder(&packages, sip));
        }
        joining.warn_of_holds(items, packages, package).await.map(|()| joining)
    }

    async fn warn_of_holds(
        &mut self,
        items: &Items,
        mut packages: Vec<Package>,
        package: &Package,
    ) -> Result<()> {
        let before = items.held_back(&packages).await?;
        packages.push(package.clone());
        let after = items.held_back(&packages).await?;
        let name = items.item(package.item).await?.name;
        self.warnings.extend(of_holds(&packages, &name, &before, &after));
        Ok(())
    }

    fn compare_whole(&mut self, mut earlier: Vec<ItemFile>, sip: &Sip) {
        let key = |path: &Name| path.as_str().nfc().collect::<String>();
        let now = sip.files_that_are(FileRole::Payload).map(|file| (key(&file.path), file.sha256));
        let now: HashMap<_, _> = now.collect();
        earlier.retain(|file| {
            file.source.is_none() && now.get(&key(&file.path)) != Some(&file.sha256)
        });
        let (replaced, dropped) =
            earlier.into_iter().partition(|file| now.contains_key(&key(&file.path)));
        self.replaced = Some(replaced);
        self.dropped = dropped;
        if !self.dropped.is_empty() {
            self.warnings.push(format!(
                "it is the item's whole content, so the item no longer has {}: {}. Earlier packages keep all",
                files(self.dropped.len()),
                paths(&self.dropped)
            ));
        }
    }

    /// A sentence, with a space before it, or nothing for a first package.
    pub(super) fn detail(&self) -> String {
        match &self.replaced {
            None => String::new(),
            Some(replaced) if replaced.is_empty() && !self.dropped.is_empty() => {
                format!(" It drops {}.", files(self.dropped.len()))
            }
            Some(replaced) if replaced.is_empty() => " It replaces no file.".into(),
            Some(replaced) => {
                format!(" It replaces {}: {}.", files(replaced.len()), paths(replaced))
            }
        }
    }

    /// `1999/report.txt` takes the place of `1998/report.txt`, since neither folder is kept.
    fn of_top_folder(&self, earlier: &[Package], sip: &Sip) -> Option<String> {
        let (own, replaced) = (sip.top.as_ref()?, self.replaced.as_deref().unwrap_or_default());
        let top = |package: &Package| package.origin.as_ref()?.top.clone();
        let numbers: BTreeSet<_> = replaced.iter().map(|file| file.package).collect();
        let of_replaced = earlier.iter().rev().filter(|package| numbers.contains(&package.number));
        let last_with_one = earlier.iter().rfind(|package| top(package).is_some());
        let other =
            of_replaced.chain(last_with_one).find(|package| top(package).as_ref() != Some(own))?;
        let its = top(other).map_or("none on record".into(), |top| format!("{top:?}"));
        let so = match replaced.is_empty() {
            true => "so the files of both now lie together".into(),
            false => format!("and it replaces {}", paths(replaced)),
        };
        Some(format!(
            "its top folder {own:?} is dropped, as was that of package {} ({its}), {so}",
            other.number
        ))
    }
}

async fn earlier_than(items: &Items, package: &Package) -> Result<Vec<Package>> {
    let mut packages = items.packages(package.item).await?;
    packages.retain(|earlier| earlier.number < package.number);
    Ok(packages)
}

fn paths(files: &[ItemFile]) -> String {
    some_of(files.iter().map(|file| file.path.as_str()), files.len())
}

/// The last of the `packages` is the new one. `before` and `after` are those that are held back.
fn of_holds(
    packages: &[Package],
    name: &str,
    before: &BTreeSet<u32>,
    after: &BTreeSet<u32>,
) -> Vec<String> {
    let described = |numbers: Vec<&u32>| {
        let source = |&number: &u32| {
            let origin = packages.iter().find(|package| package.number == number)?.origin.as_ref();
            origin.map(|origin| format!("package {number} ({})", origin.source))
        };
        let all =
            numbers.iter().map(|number| source(number).unwrap_or(format!("package {number}")));
        Some(some_of(all, numbers.len().min(20))).filter(|_| !numbers.is_empty())
    };
    let is_barred = |package: &Package| {
        after.contains(&package.number)
            && package.origin.as_ref().is_some_and(|origin| origin.no_publish)
    };
    if packages.last().is_some_and(is_barred) {
        return vec!["its depositor may not publish, so its files are archived but not published until someone runs `dal item publish`".into()];
    }
    if packages.last().is_some_and(|last| last.ocfl.is_some() && after.contains(&last.number)) {
        return vec!["an earlier version is held back, so this one too is archived but not published until someone runs `dal item publish`".into()];
    }
    let is_guest = |package: &&Package| {
        after.contains(&package.number)
            && package.origin.as_ref().is_some_and(|origin| !origin.named)
    };
    let guest = packages.last().filter(is_guest).map(|package| package.number);
    let joined = guest.map(|_| {
        format!(
            "it joined the item {name:?} only through its default name, and that is of another source, so its files are \
             archived but not published. If they belong there, deposit them again with --name {name:?}, or with --publish. \
             If not, deposit them with a --name of their own"
        )
    });
    let held = described(after.difference(before).filter(|&&number| Some(number) != guest).collect()).map(|which| {
        format!(
            "the item's rights were stated for another source, so these are not published: {which}. \
             To publish all of the item, run `dal item publish`, or deposit again with --name {name:?} and --publish"
        )
    });
    let freed = described(before.difference(after).collect()).map(|which| {
        format!("these were held back, and now fall under the item's rights: {which}")
    });
    [joined, held, freed].into_iter().flatten().collect()
}
