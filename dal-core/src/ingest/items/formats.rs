//! The formats of an item's files. They are records of the objects, so newer signatures can mend them.

use std::collections::HashMap;

use futures::TryStreamExt;

use super::layout::Place;
use super::{ItemFile, Items, Package};
use crate::Result;
use crate::ingest::SipFile;

/// The files that are looked up, or recorded, at once.
const AT_ONCE: usize = 1000;

impl Items {
    pub(super) async fn add_formats(&self, files: &mut [ItemFile]) -> Result<()> {
        for files in files.chunks_mut(AT_ONCE) {
            let objects =
                self.store.objects_by_id(files.iter().map(|file| file.id).collect()).await?;
            let found: HashMap<_, _> =
                objects.into_iter().map(|object| (object.id, object.identification)).collect();
            for file in files {
                file.identification = found.get(&file.id).cloned().flatten();
            }
        }
        Ok(())
    }

    /// Gives the committed objects of a package what ingest has found of their files.
    pub(crate) async fn record_formats(
        &self,
        package: &Package,
        files: Vec<SipFile>,
    ) -> Result<()> {
        let by_path = |file: SipFile| Some((Place::of(&file).path(package), *file.identification?));
        let mut found: HashMap<_, _> = files.into_iter().filter_map(by_path).collect();
        let mut pages = self.objects_of(package).try_chunks(AT_ONCE);
        while !found.is_empty()
            && let Some(objects) = pages.try_next().await.map_err(|error| error.1)?
        {
            let each = |object| found.remove(package.path_of(&object)).map(|own| (object, own));
            self.store.record_formats(objects.into_iter().filter_map(each).collect()).await?;
        }
        Ok(())
    }
}
