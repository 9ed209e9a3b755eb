//! What packages hold, and handing it out as AIPs and DIPs.

use std::collections::BTreeSet;

use futures::{TryStreamExt, stream::BoxStream};

use super::selection::{self, Wanted};
use super::{ItemFile, ItemId, Items, Package, description, folders, layout};
use crate::ingest::Bag;
use crate::ingest::bag::Member;
use crate::ingest::description::bag_fields;
use crate::{Error, Object, Result};

impl Items {
    /// Anyone may put an object of any name, so only the package's transaction tells its own.
    pub(super) fn objects_of(&self, package: &Package) -> BoxStream<'static, Result<Object>> {
        let tx = Some(package.tx);
        Box::pin(
            self.store
                .list_as_stored(&package.prefix())
                .try_filter(move |object| std::future::ready(object.tx == tx)),
        )
    }

    /// Passes each of a package's objects to `each`, and gives how many were purged. It fails if any other is absent.
    pub(super) async fn each_object(
        &self,
        package: &Package,
        mut each: impl FnMut(&Object),
    ) -> Result<u64> {
        if package.layout > layout::WHOLE {
            return Err(Error::refused(format!(
                "{} has layout {}: use a newer DAL",
                package.aip, package.layout
            )));
        }
        let (mut objects, mut absent) = (self.objects_of(package), package.objects);
        while let Some(object) = objects.try_next().await? {
            each(&object);
            absent = absent.saturating_sub(1);
        }
        let purged =
            if absent > 0 { self.store.purged_from(package.tx).await?.len() as u64 } else { 0 };
        match absent.saturating_sub(purged) {
            0 => Ok(purged),
            lost => Err(Error::corrupt(format!(
                "{} lacks {lost} of its objects: run `dal rebuild` with every tier",
                package.aip
            ))),
        }
    }

    /// The files of an item that has these packages, as [`ItemDetail`](super::ItemDetail) lists them.
    pub(crate) async fn files_of(&self, packages: &[Package]) -> Result<Vec<ItemFile>> {
        self.files_without(packages, &BTreeSet::new()).await
    }

    /// The same, as if the packages with those numbers had brought none.
    async fn files_without(
        &self,
        packages: &[Package],
        held: &BTreeSet<u32>,
    ) -> Result<Vec<ItemFile>> {
        let mut files = self.newest_remaining(packages, held).await?;
        if let Some(newest) = packages.last() {
            let mut purged = self.purged_files(newest.item).await?;
            purged.retain(|file| file.package <= newest.number && !held.contains(&file.package));
            selection::hide_replaced(&mut files, purged.iter());
        }
        Ok(files)
    }

    /// Where the newest file at a path was purged, this has the one before it.
    pub(crate) async fn newest_remaining(
        &self,
        packages: &[Package],
        held: &BTreeSet<u32>,
    ) -> Result<Vec<ItemFile>> {
        let mut replay = self.replay(packages, held.clone());
        while replay.step().await?.is_some() {}
        Ok(replay.finish())
    }

    pub(crate) async fn aip(&self, address: &str) -> Result<Bag> {
        let (package, mut members) = (self.package_at(address).await?, Vec::new());
        let member = if package.layout == 1 { Member::of_first_layout } else { Member::of };
        let purged = self
            .each_object(&package, |object| members.push(member(object, package.path_of(object))))
            .await?;
        folders::add_to(&mut members, &self.folders_in(&package).await?, package.time);
        let info =
            (purged > 0).then(|| format!("{}DAL-Purged-Files: {purged}\n", package.bag_info()));
        Ok(Bag::new(&self.store, package.bag_name(), package.time, members, info))
    }

    pub(crate) async fn dip(&self, item: ItemId, package: Option<u32>) -> Result<Bag> {
        let mut packages = self.item(item).await?.packages;
        if let Some(number) = package {
            packages.retain(|package| package.number <= number);
            if packages.last().is_none_or(|last| last.number != number) {
                return Err(Error::not_found(format!("item {item} has no package {number}")));
            }
        }
        Ok(self.bag_of(&packages, Wanted::Everything, "").await?.0)
    }

    /// The files of a DIP.
    pub(crate) async fn chosen(
        &self,
        packages: &[Package],
        held: &BTreeSet<u32>,
        wanted: Wanted,
    ) -> Result<Vec<ItemFile>> {
        Ok(selection::choose(self.files_without(packages, held).await?, wanted))
    }

    /// Also gives how many files it has. `info` is more lines for `bag-info.txt`.
    pub(crate) async fn bag_of(
        &self,
        packages: &[Package],
        wanted: Wanted,
        info: &str,
    ) -> Result<(Bag, usize)> {
        let Some(Package { item, number, contractor, time, .. }) = packages.last() else {
            return Err(Error::corrupt("the item has no package"));
        };
        let held = if wanted == Wanted::Everything {
            BTreeSet::new()
        } else {
            self.held_back(packages).await?
        };
        let chosen = self.chosen(packages, &held, wanted).await?;
        // A file of layout 1 has always had a name in UTF-8 here.
        let member = |file: &ItemFile| match packages.get(file.package as usize - 1) {
            Some(package) if package.layout == 1 => Member::of_file(file).spelled_as_text(),
            _ => Member::of_file(file),
        };
        let mut members: Vec<_> = chosen.iter().map(member).collect();
        let open: Vec<_> =
            packages.iter().filter(|package| !held.contains(&package.number)).cloned().collect();
        if !matches!(wanted, Wanted::ConvertedFor(_)) {
            folders::add_to(&mut members, &self.payload_folders(&open).await?, *time);
        }
        let mut changes = self.changes(*item).await?;
        changes.retain(|change| change.packages <= *number);
        let described = bag_fields(&description(&open, &changes), contractor, *item);
        let info = format!("{described}DAL-Package: {number}\n{info}");
        Ok((Bag::new(&self.store, item.to_string(), *time, members, Some(info)), chosen.len()))
    }
}
