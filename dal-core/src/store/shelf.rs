//! A tier's container files under their usual keys, wherever they really lie.
//!
//! A tier that refuses overwrites gets a repaired file under a new key. The shelf hides that from
//! the rest of the store: of a file and its replacements, the last one counts.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::RwLock;

use crate::backend::{
    Availability, ByteStream, Entry, EntryStream, Key, LocationTier, ReadOptions, Receipt,
    TierDescription, UploadOptions,
};
use crate::error::if_found;
use crate::format::keys::tier;
use crate::{Error, ErrorKind, Result};

/// By a file's usual key, its replacements by number.
type Replacements = BTreeMap<Key, BTreeMap<u32, Entry>>;

/// What one process knows of where a tier's files lie.
#[derive(Default)]
pub(super) struct Places {
    /// `None` until they have been listed.
    replacements: RwLock<Option<Replacements>>,
    /// Keeps an older listing from undoing a newer replacement.
    changing: tokio::sync::Mutex<()>,
    /// Earlier versions that are read in the place of the current ones.
    pub(super) borrowed: BTreeMap<Key, Entry>,
}

impl Places {
    pub(super) fn borrowing(borrowed: BTreeMap<Key, Entry>) -> Self {
        Self { borrowed, ..Self::default() }
    }
}

pub(crate) struct Shelf {
    pub(super) backend: Arc<dyn LocationTier>,
    pub(super) places: Arc<Places>,
}

/// Whether a put may have failed only because the file was there already.
pub(crate) fn is_refusal(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Refused | ErrorKind::Conflict)
}

impl Shelf {
    /// Takes in the replacements that other processes have written.
    pub(crate) async fn refresh(&self) -> Result<()> {
        let _alone = self.places.changing.lock().await;
        let listed: Option<Vec<_>> =
            if_found(self.backend.list(&tier::repaired()).try_collect().await)?;
        let mut replacements = Replacements::new();
        for entry in listed.unwrap_or_default() {
            if let Some((id, suffix, number)) = tier::parse(&entry.key) {
                replacements.entry(tier::file(id, suffix)).or_default().insert(number, entry);
            }
        }
        *self.places.replacements.write() = Some(replacements);
        Ok(())
    }

    async fn replacements(&self, key: &Key) -> Result<BTreeMap<u32, Entry>> {
        if key.is_in(&tier::containers()) && self.places.replacements.read().is_none() {
            self.refresh().await?;
        }
        let all = self.places.replacements.read();
        Ok(all.as_ref().and_then(|all| all.get(key)).cloned().unwrap_or_default())
    }

    pub(crate) async fn is_replaced(&self, key: &Key) -> Result<bool> {
        Ok(!self.replacements(key).await?.is_empty())
    }

    async fn place(&self, key: &Key) -> Result<Key> {
        if let Some(version) = self.places.borrowed.get(key) {
            return Ok(version.key.clone());
        }
        let last = self.replacements(key).await?.pop_last();
        Ok(last.map_or_else(|| key.clone(), |(_, entry)| entry.key))
    }

    /// Replaces a file without touching it.
    pub(crate) async fn put_beside(
        &self,
        key: &Key,
        body: ByteStream,
        options: UploadOptions,
    ) -> Result<Receipt> {
        self.refresh().await?;
        let last = self.replacements(key).await?.pop_last().map_or(0, |(number, _)| number);
        let place = tier::replacement(key, last.saturating_add(1));
        let receipt = self.backend.put(&place, body, options).await?;
        self.refresh().await.map(|()| receipt)
    }

    /// Each file that does not lie under its usual key, as if it did.
    fn moved(&self) -> BTreeMap<Key, Entry> {
        let all = self.places.replacements.read();
        let last = (all.iter().flatten())
            .filter_map(|(key, numbered)| Some((key, numbered.last_key_value()?.1)));
        let renamed = |(key, entry): (&Key, &Entry)| {
            (key.clone(), Entry { key: key.clone(), ..entry.clone() })
        };
        last.chain(&self.places.borrowed).map(renamed).collect()
    }
}

#[async_trait]
impl LocationTier for Shelf {
    fn describe(&self) -> TierDescription {
        self.backend.describe()
    }

    async fn put(&self, key: &Key, body: ByteStream, options: UploadOptions) -> Result<Receipt> {
        match self.is_replaced(key).await? {
            true => self.put_beside(key, body, options).await,
            false => self.backend.put(key, body, options).await,
        }
    }

    async fn read(&self, key: &Key, options: ReadOptions) -> Result<ByteStream> {
        self.backend.read(&self.place(key).await?, options).await
    }

    async fn stat(&self, key: &Key) -> Result<Entry> {
        Ok(Entry { key: key.clone(), ..self.backend.stat(&self.place(key).await?).await? })
    }

    /// It has the replacements that the last [`refresh`](Self::refresh) saw.
    fn list(&self, folder: &Key) -> EntryStream<'_> {
        let (mut moved, repaired) = (self.moved(), tier::repaired());
        moved.retain(|key, _| key.is_in(folder));
        let elsewhere: Vec<_> = moved.values().cloned().map(Ok).collect();
        let is_in_place = move |entry: &Entry| {
            std::future::ready(!entry.key.is_in(&repaired) && !moved.contains_key(&entry.key))
        };
        self.backend.list(folder).try_filter(is_in_place).chain(stream::iter(elsewhere)).boxed()
    }

    /// The one that counts goes last.
    async fn delete(&self, key: &Key) -> Result<()> {
        self.backend.delete(key).await?;
        let replacements = self.replacements(key).await?;
        for entry in replacements.values() {
            self.backend.delete(&entry.key).await?;
        }
        if replacements.is_empty() { Ok(()) } else { self.refresh().await }
    }

    async fn availability(&self, key: &Key) -> Result<Availability> {
        self.backend.availability(&self.place(key).await?).await
    }

    async fn stage(&self, key: &Key) -> Result<Availability> {
        self.backend.stage(&self.place(key).await?).await
    }

    async fn stage_cheaply(&self, key: &Key) -> Result<Availability> {
        self.backend.stage_cheaply(&self.place(key).await?).await
    }

    async fn release(&self, key: &Key) -> Result<()> {
        self.backend.release(&self.place(key).await?).await
    }

    async fn lock(&self, key: &Key) -> Result<()> {
        self.backend.lock(&self.place(key).await?).await
    }
}
