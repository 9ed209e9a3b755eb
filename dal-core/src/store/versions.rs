//! Names as the keys of a versioned store: spelt exactly, and with a last write that wins on any node.

use jiff::Timestamp;
use uuid::Uuid;

use super::index::corrections::Corrected;
use super::{Selection, Store};
use crate::backend::ByteStream;
use crate::error::if_found;
use crate::{BeginOptions, Error, ErrorKind, Metadata, Name, Object, ObjectId, PutOptions, Result};

/// The lease under which a condition is tested and acted on.
const CONDITIONS: &str = "conditional writes";

/// One object of a name.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Version {
    /// The object, with its amendments.
    pub object: Object,
    /// What has it out of the listings, if anything has.
    pub removal: Option<Removal>,
}

/// One removal of a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Removal {
    /// Its id. Names that were removed at once share one.
    pub id: Uuid,
    /// When it was.
    pub time: Timestamp,
}

impl Version {
    /// The object that a name with these versions stands for.
    pub fn current(versions: &[Self]) -> Option<&Object> {
        versions.iter().rfind(|version| version.removal.is_none()).map(|version| &version.object)
    }
}

fn unmet() -> Error {
    Error::new(ErrorKind::Conflict, "the name's newest object is not as the condition says")
}

/// Versions.
impl Store {
    /// The committed objects of exactly this name, oldest first.
    pub async fn versions_of(&self, name: &Name) -> Result<Vec<Version>> {
        self.parts.ready_to_read().await?;
        let version = |corrected: Corrected| Version {
            removal: corrected.removal(None).map(|own| Removal { id: own.act, time: own.time }),
            object: corrected.into_object(None),
        };
        Ok(self.parts.catalog().versions(name).await?.into_iter().map(version).collect())
    }

    /// As [`put`](Self::put), but the object is newer than any that its name has, whatever the clocks
    /// of other nodes say. `describe` may add to its metadata once `body` has ended.
    pub async fn put_version(
        &self,
        body: ByteStream,
        options: PutOptions,
        describe: impl FnOnce(&mut Metadata) + Send + Sync + 'static,
    ) -> Result<Object> {
        self.parts.ready_to_write().await?;
        if let Some(Corrected { stored, .. }) =
            self.parts.catalog().versions(&options.name).await?.last()
            && stored.id > self.new_id::<ObjectId>()
        {
            self.parts.ids.stay_above(stored.id);
        }
        self.parts.putter.put(body, options, Some(Box::new(describe)), &self.who).await
    }

    /// The same, if `holds` of the name's current object both before and after `body` is read. It
    /// fails as a [conflict](ErrorKind::Conflict) if not. Of two such puts, one sees the other.
    pub async fn put_version_if(
        &self,
        body: ByteStream,
        options: PutOptions,
        describe: impl FnOnce(&mut Metadata) + Send + Sync + 'static,
        holds: impl Fn(Option<&Object>) -> bool,
    ) -> Result<Object> {
        self.parts.ready_to_write().await?;
        if self.is_behind().await? {
            return Err(Error::unreachable(
                "the index is behind the tiers, so no condition can be judged: run `dal rebuild`",
            ));
        }
        if !holds(Version::current(&self.versions_of(&options.name).await?)) {
            return Err(unmet());
        }
        let tx = self.begin_with(BeginOptions::transient()).await?.id;
        let put = async {
            let object = self.put_version(body, options.in_tx(tx), describe).await?;
            let commit = async {
                let versions = self.versions_of(&object.name).await?;
                let current = Version::current(&versions);
                match holds(current) && current.is_none_or(|current| current.id < object.id) {
                    true => self.commit(tx).await,
                    false => Err(unmet()),
                }
            };
            self.exclusively(CONDITIONS, commit).await.map(|_| object)
        };
        let outcome = put.await;
        if outcome.is_err() {
            // If this fails, it expires.
            let _ = self.rollback(tx).await;
        }
        outcome
    }

    /// Removes exactly this name, if it is listed. Gives the removal that has it out of the listings,
    /// or `None` if it never had an object.
    pub async fn remove_version(&self, name: &Name) -> Result<Option<Removal>> {
        let mut versions = self.versions_of(name).await?;
        if Version::current(&versions).is_some() {
            if_found(self.remove_names(&[Selection::Name(name.clone())]).await)?;
            versions = self.versions_of(name).await?;
        }
        Ok(versions.iter().rev().find_map(|version| version.removal))
    }

    /// The same, if `holds` of its current object, as for [`put_version_if`](Self::put_version_if).
    pub async fn remove_version_if(
        &self,
        name: &Name,
        holds: impl Fn(Option<&Object>) -> bool,
    ) -> Result<Option<Removal>> {
        let remove = async {
            match holds(Version::current(&self.versions_of(name).await?)) {
                true => self.remove_version(name).await,
                false => Err(unmet()),
            }
        };
        self.exclusively(CONDITIONS, remove).await
    }
}
