//! Entities and their metadata as facts in the journal, viewed through the index.

use std::{borrow::Cow, collections::BTreeMap};

use async_trait::async_trait;
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream, stream::BoxStream};
use serde::{Deserialize, Serialize};

use super::stored_files::{STORED_FILE, StoredFile};
use super::{EntityStore, EntityType, MetadataStore, Pair, TYPE};
use crate::store::NewFacts;
use crate::{Digest, Error, Result, Store, Values};

/// By `<place of id>/<number>`.
pub(super) const ENTITY: &str = "entity";
/// By `<place of id>/<key>/<hash of values>`.
pub(super) const METADATA: &str = "metadata";
/// By `<type>/<place of id>`: the id.
pub(super) const TYPED: &str = "typed";

/// A longer blob is cut into parts, so that no record is large.
const PART_BYTES: usize = 128 << 10;
const VALUES_AT_ONCE: usize = 64;

/// The default [`EntityStore`] and [`MetadataStore`]. What it keeps is in containers, so it is
/// preserved, audited and rebuilt like all else.
pub struct Packed {
    store: Store,
    parts: Values<Part>,
    entries: Values<Entry>,
    typed: Values<String>,
    files: Values<StoredFile>,
}

#[derive(Serialize, Deserialize)]
struct Part {
    id: String,
    /// How many parts the blob has.
    of: usize,
    #[serde(flatten)]
    bytes: Encoded,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Encoded {
    Text(String),
    Hex(String),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Entry {
    of: String,
    pub(super) values: Vec<String>,
}

/// Of a length that any index takes as a key, and of which nobody can find a collision.
fn hash(text: &str) -> String {
    const_hex::encode(&Digest::of(text).as_bytes()[..20])
}

/// A short and plain id stands for itself. Those that ingest makes ascend, which an index takes fastest.
pub(super) fn place(id: &str) -> Cow<'_, str> {
    let is_plain = id.len() <= 100
        && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b":-_.".contains(&byte));
    if is_plain { id.into() } else { format!("#{}", hash(id)).into() }
}

fn split(blob: &[u8]) -> Vec<Encoded> {
    let Ok(mut rest) = std::str::from_utf8(blob) else {
        return blob.chunks(PART_BYTES).map(|part| Encoded::Hex(const_hex::encode(part))).collect();
    };
    let mut parts = Vec::new();
    while parts.is_empty() || !rest.is_empty() {
        let part;
        (part, rest) = rest.split_at(rest.floor_char_boundary(PART_BYTES));
        parts.push(Encoded::Text(part.into()));
    }
    parts
}

impl Packed {
    /// In this store.
    pub fn new(store: &Store) -> Self {
        Self {
            store: store.clone(),
            parts: store.facts(ENTITY),
            entries: store.facts(METADATA),
            typed: store.facts(TYPED),
            files: store.facts(STORED_FILE),
        }
    }

    pub(super) fn all_ids(&self) -> BoxStream<'_, Result<String>> {
        let files = self.files.scan("").map_ok(|(id, _)| id);
        self.typed.scan("").map_ok(|(_, id)| id).chain(files).boxed()
    }

    pub(super) fn all_pairs(&self) -> BoxStream<'_, Result<Pair>> {
        let pairs = |(key, Entry { of, values }): (String, Entry)| {
            let key = key.split('/').nth(1).unwrap_or_default().to_owned();
            stream::iter(values).map(move |value| Ok(Pair::new(&of, &key, value)))
        };
        let of_files = |(id, file): (String, StoredFile)| {
            stream::iter(file.description(&id).into_iter().chain([file.listing(&id)])).map(Ok)
        };
        let of_files = self.files.scan("").map_ok(of_files).try_flatten();
        self.entries.scan("").map_ok(pairs).try_flatten().chain(of_files).boxed()
    }

    pub(super) async fn stored_file(&self, id: &str) -> Result<Option<StoredFile>> {
        self.files.get(&place(id)).await
    }

    /// The value that a stored file has under `key`.
    async fn of_stored_file(&self, id: &str, key: &str) -> Result<Option<String>> {
        let Some(file) = self.stored_file(id).await? else { return Ok(None) };
        let listing = file.listing(id);
        if listing.key == key {
            // A Manifestation is recorded after its Files, and all that is found must be readable.
            let types = self.entries.all(&format!("{}/{TYPE}/", place(&listing.value))).await?;
            return Ok((!types.is_empty()).then_some(listing.value));
        }
        Ok(file.description(id).into_iter().find(|pair| pair.key == key).map(|pair| pair.value))
    }
}

#[async_trait]
impl EntityStore for Packed {
    async fn put(&self, blobs: Vec<(String, Bytes)>) -> Result<()> {
        // A first part comes last, so that a blob whose first part is there is whole.
        let (mut firsts, mut others) = (NewFacts::default(), NewFacts::default());
        for (id, blob) in blobs {
            let parts = split(&blob);
            let of = parts.len();
            for (number, bytes) in parts.into_iter().enumerate() {
                let facts = if number == 0 { &mut firsts } else { &mut others };
                facts.add(
                    ENTITY,
                    format_args!("{}/{number}", place(&id)),
                    &Part { id: id.clone(), of, bytes },
                );
            }
        }
        self.store.record_facts(others).await?;
        self.store.record_facts(firsts).await
    }

    async fn get(&self, id: &str) -> Result<Option<Bytes>> {
        let (mut blob, mut number, mut count) = (Vec::new(), 0, 1);
        let damaged = |number| {
            Error::corrupt(format!("part {number} of entity {id:?} is lost: run `dal rebuild`"))
        };
        while number < count {
            let Some(part) = self.parts.get(&format!("{}/{number}", place(id))).await? else {
                if number > 0 {
                    return Err(damaged(number));
                }
                let entity = self.stored_file(id).await?.map(|file| file.entity(id)).transpose()?;
                return Ok(entity.map(|entity| String::from(entity).into()));
            };
            blob.extend(match part.bytes {
                Encoded::Text(text) => text.into_bytes(),
                Encoded::Hex(hex) => const_hex::decode(hex).map_err(|_| damaged(number))?,
            });
            (number, count) = (number + 1, part.of);
        }
        Ok(Some(blob.into()))
    }
}

#[async_trait]
impl MetadataStore for Packed {
    async fn append(&self, pairs: Vec<Pair>) -> Result<()> {
        let (mut grouped, mut facts) = (BTreeMap::<_, Vec<_>>::new(), NewFacts::default());
        for Pair { entity, key, value } in pairs {
            if key == TYPE {
                facts.add(TYPED, format_args!("{value}/{}", place(&entity)), &entity);
            }
            grouped.entry((entity, key)).or_default().push(value);
        }
        for ((entity, key), values) in &grouped {
            for values in values.chunks(VALUES_AT_ONCE) {
                let key = format!("{}/{key}/{}", place(entity), hash(&values.join("\n")));
                facts.add(METADATA, key, &Entry { of: entity.clone(), values: values.into() });
            }
        }
        self.store.record_facts(facts).await
    }

    fn read(&self, entity: &str, key: &str) -> BoxStream<'_, Result<String>> {
        let entries = self.entries.scan(&format!("{}/{key}/", place(entity)));
        let values = entries.map_ok(|(_, entry)| stream::iter(entry.values).map(Ok)).try_flatten();
        let (entity, key) = (entity.to_owned(), key.to_owned());
        let of_file = stream::once(async move { self.of_stored_file(&entity, &key).await });
        values.chain(of_file.try_filter_map(|value| std::future::ready(Ok(value)))).boxed()
    }

    fn list(&self, kind: &str, after: Option<&str>) -> BoxStream<'_, Result<String>> {
        let after = after.map(|id| place(id).into_owned());
        let start = after.as_ref().map(|place| format!("{kind}/{place}"));
        let typed = self.typed.scan_after(&format!("{kind}/"), start).map_ok(|(_, id)| id).boxed();
        if kind != EntityType::File.as_str() {
            return typed;
        }
        merged(typed, self.files.scan_after("", after).map_ok(|(id, _)| id).boxed())
    }
}

type Ids<'a> = BoxStream<'a, Result<String>>;

/// Two lists of ids that are each in order of [`place`], as one.
fn merged<'a>(mut one: Ids<'a>, mut other: Ids<'a>) -> Ids<'a> {
    Box::pin(async_stream::try_stream! {
        let mut waiting = other.try_next().await?;
        while let Some(id) = one.try_next().await? {
            while let Some(earlier) = waiting.take_if(|waiting| place(waiting) <= place(&id)) {
                if earlier != id {
                    yield earlier;
                }
                waiting = other.try_next().await?;
            }
            yield id;
        }
        while let Some(id) = waiting {
            yield id;
            waiting = other.try_next().await?;
        }
    })
}
