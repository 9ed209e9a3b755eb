//! Finding the files to store, and their names.

use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::mpsc;

use dal_core::{Error, ErrorKind, Folder, Mode, Name, Progress, Result};
use futures::stream::BoxStream;
use walkdir::{DirEntry, WalkDir};

use super::at;
use super::source::Source;
use crate::terminal;

/// One PATH of the command line.
#[derive(Clone)]
pub(crate) struct Root {
    path: PathBuf,
    /// Empty only for `/`.
    name: Vec<u8>,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    File,
    Folder,
    /// Standard input, or a named pipe.
    Pipe,
}

impl Root {
    /// A link that is named outright is followed, since the user has chosen it.
    pub(crate) fn new(path: &Path, name: Option<&Name>) -> Result<Self> {
        if path.as_os_str() == "-" {
            return Ok(Self {
                path: path.into(),
                name: name.map_or("stdin".into(), Name::to_bytes),
                kind: Kind::Pipe,
            });
        }
        let kind = match path.metadata().map_err(at(path))?.file_type() {
            found if found.is_file() => Kind::File,
            found if found.is_dir() => Kind::Folder,
            found if found.is_fifo() => Kind::Pipe,
            _ => {
                return Err(Error::new(
                    ErrorKind::Invalid,
                    format!("{} is a socket or a device, not a file", path.display()),
                ));
            }
        };
        let mut name = match (name, path.file_name()) {
            (Some(name), _) => name.to_bytes(),
            (None, Some(own)) => own.as_bytes().into(),
            (None, None) => path
                .canonicalize()
                .map_err(at(path))?
                .file_name()
                .unwrap_or_default()
                .as_bytes()
                .into(),
        };
        name.pop_if(|last| kind == Kind::Folder && *last == b'/');
        Ok(Self { path: path.into(), name, kind })
    }

    pub(crate) fn is_folder(&self) -> bool {
        self.kind == Kind::Folder
    }

    /// What the names in it start with, if it is a folder with a name.
    pub(crate) fn prefix(&self) -> Option<String> {
        let name = Name::from_bytes(&self.name)
            .ok()
            .filter(|_| self.is_folder() && !self.name.is_empty())?;
        Some(format!("{}/", name.as_str()))
    }

    /// The name of what is at `path`, which is this root's or below it.
    fn name_of(&self, path: &Path) -> Result<Name> {
        let relative = path.strip_prefix(&self.path).unwrap_or(path).as_os_str().as_bytes();
        let parts: Vec<_> =
            [&self.name[..], relative].into_iter().filter(|part| !part.is_empty()).collect();
        Name::from_bytes(parts.join(&b'/')).map_err(|error| error.context(path.display()))
    }
}

#[derive(Clone)]
pub(crate) struct Walk {
    roots: Vec<Root>,
    /// The device and inode of each of the store's own folders and files.
    own: Vec<(u64, u64)>,
    /// Is told of each folder on the way.
    folders: Option<mpsc::Sender<Folder>>,
}

impl Walk {
    pub(crate) fn new(roots: Vec<Root>, own_paths: Vec<PathBuf>) -> Self {
        let own = own_paths
            .iter()
            .filter_map(|path| path.metadata().ok())
            .map(|found| (found.dev(), found.ino()));
        Self { roots, own: own.collect(), folders: None }
    }

    /// Gives the folders as the walk passes them.
    pub(crate) fn note_folders(&mut self) -> mpsc::Receiver<Folder> {
        let (sender, folders) = mpsc::channel();
        self.folders = Some(sender);
        folders
    }

    /// Adds up the files' sizes, for the progress bar alone.
    pub(crate) fn measure_in_background(&self, progress: Progress) {
        let walk = self.clone();
        std::thread::spawn(move || {
            for root in walk.roots.iter().filter(|root| root.kind != Kind::Pipe) {
                let entries = walk.entries(root, |_| ()).flatten();
                let found = entries.filter_map(|entry| entry.path().metadata().ok());
                found.filter(|found| found.is_file()).for_each(|file| progress.expect(file.len()));
            }
        });
    }

    /// Opens each file in turn, on a thread of its own.
    pub(super) fn open_in_background(self) -> BoxStream<'static, Result<Source>> {
        let (sender, mut sources) = tokio::sync::mpsc::channel(8);
        tokio::task::spawn_blocking(move || {
            self.sources().try_for_each(|source| sender.blocking_send(source).map_err(drop))
        });
        Box::pin(futures::stream::poll_fn(move |context| sources.poll_recv(context)))
    }

    /// Opens each file in turn.
    pub(super) fn sources(&self) -> impl Iterator<Item = Result<Source>> {
        self.roots.iter().flat_map(|root| -> Box<dyn Iterator<Item = _>> {
            let name = || root.name_of(&root.path);
            match root.kind {
                Kind::Pipe => Box::new(std::iter::once_with(move || {
                    Ok(Source::pipe(&root.path, name()?, open_pipe(&root.path)?))
                })),
                Kind::File => Box::new(std::iter::once_with(move || {
                    Source::file(root.path.clone(), name()?, true)
                })),
                Kind::Folder => Box::new(self.sources_in(root)),
            }
        })
    }

    fn sources_in(&self, root: &Root) -> impl Iterator<Item = Result<Source>> {
        let mut entries = self.entries(root, terminal::warning).peekable();
        let mut next = move || {
            while let Some(entry) = entries.next().transpose()? {
                let name = root.name_of(entry.path())?;
                if entry.depth() > 0 && entry.file_type().is_file() {
                    return Source::file(entry.into_path(), name, false).map(Some);
                }
                if let Some(folders) = self.folders.as_ref().filter(|_| !name.as_str().is_empty()) {
                    let next = entries.peek().and_then(|next| next.as_ref().ok());
                    let is_empty = next.is_none_or(|next| next.depth() <= entry.depth());
                    let _ = folders.send(describe(entry.path(), name, is_empty)?);
                }
            }
            Ok(None)
        };
        std::iter::from_fn(move || next().transpose())
    }

    /// `root`, and the regular files and folders below it.
    fn entries(&self, root: &Root, warn: fn(String)) -> impl Iterator<Item = Result<DirEntry>> {
        let is_own = move |entry: &DirEntry| {
            let candidate = entry.file_type().is_dir()
                || entry.path().extension().is_some_and(|extension| extension == "redb");
            let own = candidate
                && entry
                    .path()
                    .metadata()
                    .is_ok_and(|found| self.own.contains(&(found.dev(), found.ino())));
            // A store's folder that is itself being stored holds other things too.
            let holds_others = entry.depth() == 0
                && self.own.last().is_some_and(|&folder| is(entry.path(), folder));
            let own = own && !holds_others;
            if own {
                warn(format!("passed over {}, which is the store's own", entry.path().display()));
            }
            own
        };
        let entries = WalkDir::new(&root.path)
            .sort_by_file_name()
            .into_iter()
            .filter_entry(move |entry| !is_own(entry));
        entries.filter_map(move |entry| match entry {
            Err(error) => Some(Err(Error::new(ErrorKind::Other, error))),
            Ok(entry) if entry.file_type().is_file() => Some(Ok(entry)),
            Ok(entry) if entry.file_type().is_dir() || entry.depth() == 0 => Some(Ok(entry)),
            Ok(entry) => {
                let what = if entry.file_type().is_symlink() {
                    "a symbolic link"
                } else {
                    "a socket, pipe or device"
                };
                warn(format!("skipped {}, which is {what}", entry.path().display()));
                None
            }
        })
    }
}

fn describe(path: &Path, name: Name, is_empty: bool) -> Result<Folder> {
    let (found, mut folder) = (path.metadata().map_err(at(path))?, Folder::new(name));
    folder.empty = is_empty;
    folder.mode = Some(Mode::new(found.mode()));
    folder.modified = found.modified().ok().map(dal_core::nearest_time);
    Ok(folder)
}

fn is(path: &Path, identity: (u64, u64)) -> bool {
    path.metadata().is_ok_and(|found| (found.dev(), found.ino()) == identity)
}

fn open_pipe(path: &Path) -> Result<File> {
    use std::os::fd::AsFd;
    match path.as_os_str() == "-" {
        true => std::io::stdin().as_fd().try_clone_to_owned().map(File::from),
        false => File::open(path),
    }
    .map_err(at(path))
}
