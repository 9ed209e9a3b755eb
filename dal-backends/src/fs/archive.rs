//! Entities and their metadata in folders: a file for each, named by the SHA-256 of its id.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use dal_core::archive::{EntityStore, MetadataStore, Pair, TYPE};
use dal_core::backend::async_trait;
use dal_core::backend::disk::{self, at, blocking};
use dal_core::{Clock, Digest, Error, ErrorKind, Result, SystemClock};
use futures::{StreamExt, TryStreamExt, stream, stream::BoxStream};

/// With more files than this, one sync of the filesystem takes less time than one of each.
const FEW: usize = 32;

/// Spreadsheets run a cell that starts with one of these, unless a `'` stands before it.
const ACTIVE: [char; 5] = ['=', '+', '-', '@', '\''];

fn place(root: &Path, id: &str, extension: &str) -> PathBuf {
    let hash = Digest::of(id).to_string();
    root.join(&hash[..2]).join(hash).with_extension(extension)
}

fn make_folder_of(path: &Path) -> Result<()> {
    path.parent().map_or(Ok(()), disk::make_folder).map_err(at(path))
}

/// Makes files durable, with their names.
fn sync<'a>(root: &Path, paths: impl ExactSizeIterator<Item = &'a PathBuf>) -> Result<()> {
    if paths.len() > FEW {
        return File::open(root).and_then(|root| Ok(rustix::fs::syncfs(root)?)).map_err(at(root));
    }
    let with_folders: BTreeSet<_> = paths.flat_map(|path| path.ancestors().take(2)).collect();
    with_folders
        .into_iter()
        .try_for_each(|path| File::open(path).and_then(|file| file.sync_all()).map_err(at(path)))
}

fn read(path: &Path) -> Result<Option<Vec<u8>>> {
    match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some).map_err(at(path)),
    }
}

async fn remove(root: &Path, ids: &[String], extension: &str) -> Result<()> {
    let mut paths: Vec<_> = ids.iter().map(|id| place(root, id, extension)).collect();
    // So each folder is synced once.
    paths.sort();
    blocking(move || super::files::remove(&paths)).await
}

/// An [`EntityStore`] with one XML file per entity.
#[derive(Debug)]
pub struct FsEntities(PathBuf);

impl FsEntities {
    /// In the folder `root`.
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self(root.into())
    }
}

#[async_trait]
impl EntityStore for FsEntities {
    async fn put(&self, blobs: Vec<(String, Bytes)>) -> Result<()> {
        let (root, suffix) = (self.0.clone(), format!("{:x}.new", SystemClock.random()));
        blocking(move || {
            let mut drafts = BTreeMap::new();
            for (id, blob) in blobs {
                let draft = place(&root, &id, &suffix);
                make_folder_of(&draft)
                    .and_then(|()| fs::write(&draft, blob).map_err(at(&draft)))?;
                drafts.insert(draft, place(&root, &id, "xml"));
            }
            // Before the renames, or a power cut could leave a name with no bytes.
            sync(&root, drafts.keys())?;
            drafts
                .iter()
                .try_for_each(|(draft, path)| fs::rename(draft, path).map_err(at(path)))?;
            sync(&root, drafts.values())
        })
        .await
    }

    async fn get(&self, id: &str) -> Result<Option<Bytes>> {
        let path = place(&self.0, id, "xml");
        blocking(move || Ok(read(&path)?.map(Bytes::from))).await
    }

    async fn remove(&self, ids: &[String]) -> Result<()> {
        remove(&self.0, ids, "xml").await
    }
}

/// A [`MetadataStore`] with one append-only CSV file per entity. Its columns are the id, the key and
/// the value. A listing reads every file.
#[derive(Debug)]
pub struct FsMetadata(PathBuf);

impl FsMetadata {
    /// In the folder `root`.
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self(root.into())
    }
}

fn append(path: &Path, pairs: &[Pair]) -> io::Result<()> {
    let mut rows = csv::Writer::from_writer(Vec::new());
    for Pair { entity, key, value, .. } in pairs {
        rows.write_record(
            [entity, key, value]
                .map(|cell| format!("{}{cell}", if cell.starts_with(ACTIVE) { "'" } else { "" })),
        )?;
    }
    let mut file = File::options().create(true).read(true).append(true).open(path)?;
    file.lock()?;
    let (length, mut last) = (file.metadata()?.len(), [b'\n']);
    file.read_at(&mut last, length.saturating_sub(1))?;
    if last != [b'\n'] {
        // A crash tore this line, so it was never acknowledged.
        file.set_len(whole_lines(&fs::read(path)?).len() as u64)?;
    }
    file.write_all(&rows.into_inner().map_err(|error| error.into_error())?)
}

fn whole_lines(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |at| at + 1)]
}

fn pairs_in(path: &Path) -> Result<Vec<Pair>> {
    let bytes = read(path)?.unwrap_or_default();
    let mut rows = csv::ReaderBuilder::new().has_headers(false).from_reader(whole_lines(&bytes));
    let damaged = |error| {
        Error::new(
            ErrorKind::Corrupt,
            format!("{} is damaged ({error}): delete it, and run `dal rebuild`", path.display()),
        )
    };
    let pair = |cells: [String; 3]| {
        let [entity, key, value] =
            cells.map(|cell| cell.strip_prefix('\'').map(String::from).unwrap_or(cell));
        Pair::new(entity, key, value)
    };
    rows.deserialize().map(|row| row.map(pair).map_err(damaged)).collect()
}

/// The entities of one kind in one of the 256 folders, in order of their files' names.
fn listed_in(folder: &Path, kind: &str, after: Option<&Path>) -> Result<Vec<String>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.map_err(at(folder))?,
    };
    let paths = entries
        .map(|entry| entry.map(|entry| entry.path()))
        .collect::<io::Result<BTreeSet<_>>>()
        .map_err(at(folder))?;
    let mut ids = Vec::new();
    for path in paths.iter().filter(|&path| {
        Some(path.as_path()) > after && path.extension().is_some_and(|end| end == "csv")
    }) {
        ids.extend(
            pairs_in(path)?
                .into_iter()
                .find(|pair| pair.key == TYPE && pair.value == kind)
                .map(|pair| pair.entity),
        );
    }
    Ok(ids)
}

#[async_trait]
impl MetadataStore for FsMetadata {
    async fn append(&self, pairs: Vec<Pair>) -> Result<()> {
        let root = self.0.clone();
        blocking(move || {
            let mut by_file = BTreeMap::<_, Vec<_>>::new();
            pairs.into_iter().for_each(|pair| {
                by_file.entry(place(&root, &pair.entity, "csv")).or_default().push(pair)
            });
            for (path, pairs) in &by_file {
                make_folder_of(path).and_then(|()| append(path, pairs).map_err(at(path)))?;
            }
            sync(&root, by_file.keys())
        })
        .await
    }

    async fn remove(&self, entities: &[String]) -> Result<()> {
        remove(&self.0, entities, "csv").await
    }

    fn read(&self, entity: &str, key: &str) -> BoxStream<'_, Result<String>> {
        let (path, key) = (place(&self.0, entity, "csv"), key.to_owned());
        let values = blocking(move || {
            Ok(pairs_in(&path)?
                .into_iter()
                .filter(move |pair| pair.key == key)
                .map(|pair| Ok(pair.value)))
        });
        stream::once(values).map_ok(stream::iter).try_flatten().boxed()
    }

    fn list(&self, kind: &str, after: Option<&str>) -> BoxStream<'_, Result<String>> {
        let (kind, after) = (kind.to_owned(), after.map(|id| place(&self.0, id, "csv")));
        let folders = stream::iter(0..=u8::MAX).then(move |number| {
            let (folder, kind, after) =
                (self.0.join(format!("{number:02x}")), kind.clone(), after.clone());
            blocking(move || listed_in(&folder, &kind, after.as_deref()))
        });
        folders.map_ok(|ids| stream::iter(ids).map(Ok)).try_flatten().boxed()
    }
}
