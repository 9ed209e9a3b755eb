//! Records: the facts in a container's journal, one JSON line each.

use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};

use crate::{Check, ContainerId, NodeId, Object, ObjectId, StoreId, Tombstone, Transaction};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Record {
    Origin(Origin),
    Object(Object),
    Transaction(Transaction),
    Check(CheckRecord),
    Tombstone(Tombstone),
    Facts(Facts),
    /// A line that a newer DAL wrote. It is carried as it is, and its container is never rewritten.
    #[serde(skip)]
    Unknown(String),
}

/// The first record of every container.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Origin {
    pub(crate) store: StoreId,
    pub(crate) node: NodeId,
    /// The containers that this one replaces, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) supersedes: Vec<ContainerId>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct CheckRecord {
    #[serde(flatten)]
    pub(crate) check: Check,
    /// The objects whose bytes were wrong, in a check of a whole container.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) damaged: Vec<ObjectId>,
}

/// Values of the layers above the store, by `<table>/<key>`. A key is only ever given one value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Facts {
    pub(crate) facts: std::collections::BTreeMap<String, Json>,
}

impl Facts {
    pub(crate) fn one(key: String, value: &impl Serialize) -> Record {
        Record::Facts(Self { facts: [(key, Json::of(value))].into() })
    }
}

/// A fact's value as its text, which takes a tenth of the memory of a tree.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Json(Box<RawValue>);

impl Json {
    /// By way of a tree, so that the same value always has the same text.
    pub(crate) fn of(value: &impl Serialize) -> Self {
        Self(to_raw_value(&serde_json::json!(value)).unwrap_or_default())
    }

    pub(crate) fn text(&self) -> &str {
        self.0.get()
    }
}

impl PartialEq for Json {
    fn eq(&self, other: &Self) -> bool {
        self.0.get() == other.0.get()
    }
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        to_raw_value(&serde_json::Value::deserialize(from)?)
            .map(Self)
            .map_err(serde::de::Error::custom)
    }
}

/// What a container holds, by its own account.
#[derive(Clone, Debug, Default)]
pub(crate) struct Table {
    pub(crate) origin: Option<Origin>,
    /// In the order written.
    pub(crate) objects: Vec<Object>,
    /// Every record that is neither the origin nor an object.
    pub(crate) records: Vec<Record>,
}

impl Table {
    pub(crate) fn add(&mut self, record: Record) {
        match record {
            Record::Origin(origin) => self.origin = Some(origin),
            Record::Object(object) => self.objects.push(object),
            other => self.records.push(other),
        }
    }

    pub(crate) fn supersedes(&self) -> &[ContainerId] {
        self.origin.as_ref().map_or(&[], |origin| &origin.supersedes)
    }

    pub(crate) fn has_unknown_records(&self) -> bool {
        self.records.iter().any(|record| matches!(record, Record::Unknown(_)))
    }
}

pub(crate) fn encode(records: &[Record]) -> Vec<u8> {
    let mut lines = Vec::new();
    for record in records {
        match record {
            Record::Unknown(line) => lines.extend(line.bytes().chain([b'\n'])),
            known => push_line(&mut lines, known),
        }
    }
    lines
}

/// Appends `value` as one JSON line.
#[allow(clippy::expect_used, reason = "our types have only text keys, and a Vec takes every write")]
pub(crate) fn push_line(lines: &mut Vec<u8>, value: &impl Serialize) {
    serde_json::to_writer(&mut *lines, value).expect("serialisable");
    lines.push(b'\n');
}

pub(crate) fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split(|&byte| byte == b'\n').filter(|line| !line.is_empty())
}

/// Reads lines whose checksum has matched, so one that does not parse is new, not damaged.
pub(crate) fn decode(bytes: &[u8]) -> impl Iterator<Item = Record> {
    lines(bytes).map(|line| match serde_json::from_slice(line) {
        Ok(Record::Object(object)) if !super::object::is_possible(&object) => unknown(line),
        Ok(record) => record,
        Err(_) => unknown(line),
    })
}

fn unknown(line: &[u8]) -> Record {
    Record::Unknown(String::from_utf8_lossy(line).into())
}
