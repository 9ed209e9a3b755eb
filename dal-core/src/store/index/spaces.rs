//! What the store keeps in the index's key-value space. Values are JSON.

use std::marker::PhantomData;

use jiff::Timestamp;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::backend::{Change, Precondition};
use crate::format::record::{Json, push_line};
use crate::{
    ContainerId, Error, NodeId, ObjectId, Result, Role, StoreId, TierId, Tombstone, Transaction,
    TxId,
};

/// The one key is [`IDENTITY`].
pub(crate) const STORE: Space<Identity> = Space::new("store");
pub(crate) const IDENTITY: &str = "identity";
/// By name: the tiers in use.
pub(crate) const TIERS: Space<TierEntry> = Space::new("tier");
/// By id.
pub(crate) const NODES: Space<NodeEntry> = Space::new("node");
/// By node: the container that it sealed last.
pub(crate) const LAST_SEALED: Space<ContainerId> = Space::new("last-sealed");
/// By node: the newest id in its records, which later ids stay above.
pub(crate) const NEWEST_ID: Space<uuid::Uuid> = Space::new("newest-id");
/// By id: every transaction's latest record.
pub(crate) const TRANSACTIONS: Space<Transaction> = Space::new("tx");
/// By id: those that are open or prepared.
pub(crate) const UNDECIDED: Space<TxId> = Space::new("tx-undecided");
/// By id: a change of state that is settled and not yet journaled.
pub(crate) const DECISIONS: Space<Transaction> = Space::new("tx-decision");
/// By [`part_key`]: what an uncommitted transaction has in each container.
pub(crate) const PARTS: Space<Part> = Space::new("tx-part");
/// By object.
pub(crate) const TOMBSTONES: Space<Tombstone> = Space::new("tombstone");
/// By id: the containers that a rebuild marked as superseded only since it found them nowhere.
pub(crate) const GIVEN_UP: Space<ContainerId> = Space::new("given-up");
/// By `<tier id>/<container>`: when an audit asked for a cold copy that it has not read yet.
pub(crate) const RESTORES: Space<Timestamp> = Space::new("restore");
/// By `<tier id>/<a new id>`: the bytes that audits took from a tier's budget.
pub(crate) const SPENDING: Space<Spent> = Space::new("audit-spending");
/// By `<table>/<key>`: what the layers above have journaled.
pub(crate) const FACTS: Space<Json> = Space::new("fact");
/// By name: who holds each lease now.
pub(crate) const LEASES: Space<Holder> = Space::new("lease");
/// By name: how often each lease was taken, which is its holder's fencing number.
pub(crate) const FENCES: Space<u64> = Space::new("fence");
/// By the digest of who asked and their idempotency key: the object that the put was to make.
pub(crate) const ATTEMPTS: Space<Attempt> = Space::new("put-attempt");

/// The one key is empty. Its value is new with each purge and each rebuild.
pub(crate) const SEARCH_ERA: Space<String> = Space::new("search-era");

/// The version of what the store keeps in the index. Release 1's index gets it at the first write.
pub(crate) const INDEX_VERSION: u32 = 2;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(crate) store: StoreId,
    pub(crate) version: u32,
    /// The writer epoch that this store writes under. 0 if it is read-only.
    pub(crate) epoch: u64,
    /// A rebuild has begun and not ended, so rows may be absent.
    #[serde(default)]
    pub(crate) rebuilding: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TierEntry {
    /// `None` for a tier that a rebuild was given and could not reach.
    pub(crate) id: Option<TierId>,
    pub(crate) role: Role,
    pub(crate) location: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct NodeEntry {
    pub(crate) joined: Timestamp,
    #[serde(default)]
    pub(crate) url: Option<String>,
    /// When its server last announced itself.
    #[serde(default)]
    pub(crate) seen: Option<Timestamp>,
}

impl NodeEntry {
    pub(crate) fn new(joined: Timestamp) -> Self {
        Self { joined, url: None, seen: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Holder {
    pub(crate) node: NodeId,
    pub(crate) fence: u64,
    /// Grows for as long as the holder lives.
    pub(crate) beat: u64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Attempt {
    pub(crate) object: ObjectId,
    pub(crate) node: NodeId,
    pub(crate) time: Timestamp,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Part {
    pub(crate) objects: u64,
    pub(crate) bytes: u64,
    /// When the last of them was stored.
    pub(crate) touched: Timestamp,
}

impl Part {
    pub(crate) fn add(&mut self, other: Self) {
        self.objects += other.objects;
        self.bytes += other.bytes;
        self.touched = self.touched.max(other.touched);
    }
}

pub(crate) fn container_of_part(key: &str) -> ContainerId {
    key.rsplit('/').next().and_then(|id| id.parse().ok()).unwrap_or_default()
}

pub(crate) fn part_key(tx: TxId, container: ContainerId) -> String {
    format!("{tx}/{container}")
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Spent {
    pub(crate) time: Timestamp,
    pub(crate) bytes: u64,
}

/// A space whose values are `T`.
pub(crate) struct Space<T>(&'static str, PhantomData<fn() -> T>);

impl<T> Clone for Space<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Space<T> {}

impl<T> Space<T> {
    pub(crate) const fn new(name: &'static str) -> Self {
        Self(name, PhantomData)
    }

    pub(crate) const fn name(self) -> &'static str {
        self.0
    }

    pub(crate) fn unset(self, key: impl ToString) -> Change {
        Change::SetValue { space: self.0.into(), key: key.to_string(), value: None }
    }

    pub(crate) fn absent(self, key: impl ToString) -> Precondition {
        Precondition::Value { space: self.0.into(), key: key.to_string(), expected: None }
    }
}

impl<T: Serialize> Space<T> {
    pub(crate) fn set(self, key: impl ToString, value: &T) -> Change {
        Change::SetValue { space: self.0.into(), key: key.to_string(), value: Some(json(value)) }
    }

    pub(crate) fn is(self, key: impl ToString, value: Option<&T>) -> Precondition {
        Precondition::Value {
            space: self.0.into(),
            key: key.to_string(),
            expected: value.map(json),
        }
    }
}

fn json(value: &impl Serialize) -> Vec<u8> {
    let mut json = Vec::new();
    push_line(&mut json, value);
    json.pop();
    json
}

impl<T: DeserializeOwned> Space<T> {
    pub(super) fn decode(self, key: &str, value: &[u8]) -> Result<T> {
        serde_json::from_slice(value).map_err(|error| {
            let space = self.0;
            Error::other(format!(
                "the index's value for {space} {key} is damaged ({error}): run `dal rebuild`"
            ))
        })
    }
}
