//! What S3 and Azure do alike: whole files under a prefix, with transfers that outlast a bad link.

use std::sync::Arc;

use backon::BackoffBuilder;
use dal_core::backend::{
    ByteStream, Entry, EntryStream, Key, ReadOptions, Version, collect, stream_of,
};
use dal_core::{Error, ErrorKind, Result};
use futures::{StreamExt, TryStreamExt, stream};
use jiff::Timestamp;
use object_store::path::Path;
use object_store::{
    Attribute, Attributes, GetOptions, GetRange, ObjectMeta, ObjectStore, ObjectStoreExt,
    PutMultipartOptions,
};

use super::connection::{SignAgain, backoff, query_of, require_plain};
use super::failure::{PAST_THE_END, translate};
use crate::upload::Upload;

/// What the key of an earlier version starts with. No file has such a key.
const VERSIONS: &str = "versions/";

pub(super) const PROBE: &str = "DAL wrote this file to try the tier. It can be deleted.\n";

const MIN_PART: u64 = 8 << 20;

/// The memory that an upload's parts may take, unless two of them are larger.
const UPLOAD_MEMORY: u64 = 32 << 20;

/// The folder that a tier's keys lie in: empty, or ending in a slash.
#[derive(Clone)]
pub(super) struct Prefix(String);

impl Prefix {
    pub(super) fn new(prefix: Option<&str>) -> Result<Self> {
        let parts = prefix.unwrap_or_default().split('/').filter(|part| !part.is_empty());
        let checked = parts.map(|part| {
            require_plain("prefix", part.trim_matches('.'), "-_.=").map(|()| format!("{part}/"))
        });
        checked.collect::<Result<_>>().map(Self)
    }

    pub(super) fn path(&self, key: impl std::fmt::Display) -> Path {
        Path::from(format!("{}{key}", self.0))
    }

    /// For the key of a file, or of one of its [versions](Self::version).
    pub(super) fn locate(&self, key: &Key) -> Place {
        let versioned = || {
            let (id, of) = key.as_str().strip_prefix(VERSIONS)?.split_once('/')?;
            Some((of, Some(String::from_utf8(const_hex::decode(id).ok()?).ok()?)))
        };
        let (of, version) = versioned().unwrap_or((key.as_str(), None));
        Place { path: self.path(of), version }
    }

    /// An earlier version of the file at `path`. `None` if that is not one of the tier's.
    pub(super) fn version(
        &self,
        path: &str,
        id: &str,
        size: u64,
        modified: Option<Timestamp>,
    ) -> Option<Version> {
        let of: Key = path.strip_prefix(&self.0)?.parse().ok()?;
        let key = format!("{VERSIONS}{}/{of}", const_hex::encode(id)).parse().ok()?;
        Some(Version::new(of, Entry::new(key, size).modified(modified)))
    }

    fn entry(&self, file: &ObjectMeta) -> Option<Entry> {
        let key = file.location.as_ref().strip_prefix(&self.0)?.parse().ok()?;
        Some(entry(key, file))
    }
}

fn entry(key: Key, file: &ObjectMeta) -> Entry {
    let modified = Timestamp::from_millisecond(file.last_modified.timestamp_millis());
    Entry::new(key, file.size).modified(modified.ok())
}

/// A file in the bucket, or one version of it.
#[derive(Clone)]
pub(super) struct Place {
    pub(super) path: Path,
    pub(super) version: Option<String>,
}

impl From<Path> for Place {
    fn from(path: Path) -> Self {
        Self { path, version: None }
    }
}

impl Place {
    /// What follows the bucket's URL. The service calls a version's id `parameter`.
    pub(super) fn target(&self, query: &[(&str, &str)], parameter: &str) -> String {
        let version = self.version.as_deref().map(|id| (parameter, id));
        let pairs: Vec<_> = query.iter().copied().chain(version).collect();
        format!("/{}{}", self.path, query_of(&pairs))
    }

    fn options(&self, range: Option<GetRange>) -> GetOptions {
        GetOptions { range, version: self.version.clone(), ..GetOptions::default() }
    }
}

impl std::fmt::Display for Prefix {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

#[derive(Clone)]
pub(super) struct Bucket {
    pub(super) prefix: Prefix,
    pub(super) store: Arc<dyn ObjectStore>,
    /// The same, with the time that a part needs on a slow link.
    pub(super) for_parts: Arc<dyn ObjectStore>,
    /// The most parts that the service takes for one file.
    pub(super) max_parts: u64,
    /// A file with a storage class goes up in parts even if it is small.
    pub(super) class_in_parts: bool,
}

impl Bucket {
    pub(super) fn part_size(&self, size: u64) -> u64 {
        size.div_ceil(self.max_parts).next_multiple_of(1 << 20).max(MIN_PART)
    }

    pub(super) async fn put(
        &self,
        path: &Path,
        body: ByteStream,
        size: u64,
        class: Option<&str>,
    ) -> Result<()> {
        let part_size = self.part_size(size);
        let in_flight = (UPLOAD_MEMORY / part_size).saturating_sub(1).max(1) as usize;
        let attributes: Attributes =
            class.map(|class| (Attribute::StorageClass, class.to_owned())).into_iter().collect();
        let store = if size > 1 << 20 || class.is_some() { &*self.for_parts } else { &*self.store };
        let options = PutMultipartOptions::from(attributes).with_retry_policy(Arc::new(SignAgain));
        let in_one_up_to = if self.class_in_parts && class.is_some() { 0 } else { part_size };
        let upload = Upload {
            store,
            path,
            options,
            in_one_up_to,
            part_size,
            in_flight,
            translate: &translate,
        };
        match upload.run(body, size).await {
            // If the answer to its completion is lost, the retry finds no such upload. The read-back decides.
            Err(error) if error.is(ErrorKind::NotFound) => match self.store.head(path).await {
                Ok(file) if file.size == size && class.is_none() => Ok(()),
                _ => Err(error.with_kind(ErrorKind::Unreachable)),
            },
            outcome => outcome,
        }
    }

    async fn head(&self, place: &Place) -> Result<ObjectMeta> {
        let options = GetOptions { head: true, ..place.options(None) };
        Ok(self.store.get_opts(&place.path, options).await.map_err(translate)?.meta)
    }

    pub(super) async fn stat(&self, key: &Key) -> Result<Entry> {
        Ok(entry(key.clone(), &self.head(&self.prefix.locate(key)).await?))
    }

    pub(super) fn list(&self, folder: &Key) -> EntryStream<'static> {
        let (prefix, files) =
            (self.prefix.clone(), self.store.list(Some(&self.prefix.path(folder))));
        let entries = files.enumerate().filter_map(move |(at, file)| {
            std::future::ready(match file.map_err(translate) {
                Ok(file) => prefix.entry(&file).map(Ok),
                // A bucket that is not there has no marker either, which is how that shows.
                Err(error) if error.is(ErrorKind::NotFound) && at == 0 => None,
                Err(error) => Some(Err(error)),
            })
        });
        entries.boxed()
    }

    /// One ranged GET, and another from where it broke off whenever it does.
    pub(super) async fn read(&self, place: Place, options: &ReadOptions) -> Result<ByteStream> {
        let (store, nothing) = (self.store.clone(), || stream::empty().boxed());
        let range = match (options.offset, options.length) {
            (_, Some(0)) => return self.head(&place).await.map(|_| nothing()),
            (0, None) => None,
            (offset, Some(length)) if length < 1 << 50 => {
                Some(GetRange::Bounded(offset..offset.saturating_add(length)))
            }
            (offset, _) => Some(GetRange::Offset(offset)),
        };
        let first = match store.get_opts(&place.path, place.options(range)).await.map_err(translate)
        {
            Ok(first) => first,
            // Services disagree on what to answer when a range starts at or past the end.
            Err(error)
                if error.is(ErrorKind::Other) || error.to_string().starts_with(PAST_THE_END) =>
            {
                return if self.head(&place).await?.size <= options.offset {
                    Ok(nothing())
                } else {
                    Err(error)
                };
            }
            Err(error) => return Err(error),
        };
        let (mut left, e_tag) = (first.range.clone(), first.meta.e_tag.clone());
        let mut body = first.into_stream();
        Ok(Box::pin(async_stream::try_stream! {
            let mut pauses = backoff().build();
            while !left.is_empty() {
                let failure = match body.try_next().await {
                    Ok(Some(chunk)) => {
                        left.start += chunk.len() as u64;
                        pauses = backoff().build();
                        yield chunk;
                        continue;
                    }
                    Ok(None) => Error::new(ErrorKind::Unreachable, "the download ended early"),
                    Err(error) => translate(error).with_kind(ErrorKind::Unreachable),
                };
                tokio::time::sleep(pauses.next().ok_or(failure)?).await;
                let rest = GetOptions { if_match: e_tag.clone(), ..place.options(Some(left.clone().into())) };
                body = store.get_opts(&place.path, rest).await.map_err(translate)?.into_stream();
            }
        }))
    }

    /// Writes a small file and reads it back.
    pub(super) async fn try_out(&self, path: &Path) -> Result<()> {
        let written = self.put(path, stream_of(PROBE), PROBE.len() as u64, None).await;
        written.map_err(|error| error.context("writing a file"))?;
        let read =
            async { collect(self.read(path.clone().into(), &ReadOptions::default()).await?).await };
        match read.await.map_err(|error| error.context("reading a file back"))? == PROBE {
            true => Ok(()),
            false => {
                Err(Error::new(ErrorKind::Corrupt, "a file did not read back as it was written"))
            }
        }
    }

    /// Whether the file can be read now, by trying.
    #[cfg(feature = "s3")]
    pub(super) async fn is_readable(&self, place: Place) -> Result<bool> {
        match self.read(place, &ReadOptions::range(0..1)).await {
            Err(error) if error.is(ErrorKind::Offline) => Ok(false),
            outcome => outcome.map(|_| true),
        }
    }
}

/// Tells what it means that the file which tried a tier could not be deleted.
pub(super) fn warn_if_kept(url: &str, deletion: Result<()>) {
    if let Err(error) = deletion
        && !error.is_locked()
    {
        tracing::warn!(
            "{url}: a file could not be deleted for good, so a purge will stay pending: {error}"
        );
    }
}
