//! An item as an OCFL 1.1 object, in a tar that is made as it is read.

use std::collections::BTreeSet;

use futures::TryStreamExt;
use serde::{Deserialize, Serialize};

use super::OBJECT_DECLARATION;
use super::members::{streamed, whole};
use super::writer::{Writer, text_of};
use crate::Result;
use crate::backend::ByteStream;
use crate::ingest::bag::tar::END;
use crate::ingest::{Ingest, ItemId};

/// The tar's folder that is the object.
pub(super) const OBJECT: &str = "object/";
/// The tar's last member, an [`Exported`].
pub(super) const REPORT: &str = "report.json";

/// What became of one item.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Exported {
    /// The item.
    pub item: ItemId,
    /// Its name.
    pub name: String,
    /// The object's id.
    pub id: String,
    /// The object's folder within a storage root.
    pub path: String,
    /// How many versions it has.
    pub versions: u32,
    /// The files that it lacks.
    pub left_out: Vec<LeftOut>,
}

/// A file that an exported object lacks.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LeftOut {
    /// The first version that would have had it.
    pub version: String,
    /// Its path, where that is still known.
    pub path: Option<String>,
    /// Why.
    pub reason: String,
}

/// OCFL.
impl Ingest {
    /// An item as an OCFL object with a version for each package, in a tar that a
    /// [`StorageRoot`](super::StorageRoot) takes. Its folder `object` is the object, and its
    /// `report.json` is an [`Exported`].
    ///
    /// The stream fails if a file is lost, unless that loss is accepted.
    pub async fn ocfl_tar(&self, item: ItemId) -> Result<ByteStream> {
        let (ingest, item) = (self.clone(), self.item(item).await?);
        Ok(Box::pin(async_stream::try_stream! {
            let mut writer = Writer::new(&ingest, &item);
            let mut replay = ingest.items.replay(&item.packages, BTreeSet::new());
            let purged = ingest.items.purged_files(item.id).await?;
            yield whole(&format!("{OBJECT}{OBJECT_DECLARATION}1.1"), b"ocfl_object_1.1\n");
            while let Some(package) = replay.step().await? {
                writer.begin(package).await?;
                for file in purged.iter().filter(|file| file.package == package.number) {
                    writer.leave_out(file.path.as_ref().map(text_of), "it was purged");
                }
                for (path, file) in writer.state(package, replay.files(&purged)) {
                    if let Some(content) = writer.open_if_new(&path, &file).await? {
                        let (place, mut hasher) = (writer.place(&path, &file), writer.algorithm.hasher());
                        let hash = content.inspect_ok(|chunk| hasher.update(chunk));
                        for await chunk in streamed(&format!("{OBJECT}{place}"), file.size, hash) {
                            yield chunk?;
                        }
                        writer.add_content(file.sha256, const_hex::encode(hasher.finalize()), place);
                    }
                    writer.add_to_state(path, file.sha256);
                }
                yield writer.end(package)?;
            }
            for (path, object) in writer.beside().await? {
                if let Some(content) = writer.open(&path, object.id).await? {
                    for await chunk in streamed(&format!("{OBJECT}{path}"), object.size, content) {
                        yield chunk?;
                    }
                }
            }
            yield writer.finish().await?;
            yield END.into();
        }))
    }
}
