//! Writing objects to files. A file appears whole or not at all.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::{ffi::OsStrExt, fs::PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use dal_core::backend::ByteStream;
use dal_core::text::plain;
use dal_core::{Content, Error, ErrorKind, Object, Progress, Result};
use futures::StreamExt;
use tokio::runtime::Handle;

use super::at;
use super::attributes::Attributes;
use crate::exit::Outcome;
use crate::terminal;

/// Standard output without the line buffer, which would search every byte.
fn raw_stdout() -> io::Result<File> {
    io::stdout().as_fd().try_clone_to_owned().map(File::from)
}

/// Gives whether it went to a file. No path, or `-`, is standard output.
pub(crate) async fn to_file_or_stdout(
    mut content: ByteStream,
    path: Option<&Path>,
    progress: &Progress,
) -> Outcome<bool> {
    if let Some(path) = path.filter(|path| path.as_os_str() != "-") {
        return Ok(to_named_file(content, path, progress).await.map(|()| true)?);
    }
    let mut stdout = raw_stdout()?;
    while let Some(bytes) = content.next().await.transpose()? {
        stdout.write_all(&bytes)?;
    }
    Ok(false)
}

/// The same for a document with users' text in it. A terminal gets its controls spelled out.
pub(crate) async fn text_to_file_or_stdout(
    mut content: ByteStream,
    path: Option<&Path>,
    progress: &Progress,
) -> Outcome<bool> {
    if path.is_some_and(|path| path.as_os_str() != "-") || !io::stdout().is_terminal() {
        return to_file_or_stdout(content, path, progress).await;
    }
    let show = |bytes: &[u8]| {
        let mut lines = bytes.split_inclusive(|&byte| byte == b'\n').map(String::from_utf8_lossy);
        lines.try_for_each(|line| writeln!(io::stdout(), "{}", plain(line.trim_end_matches('\n'))))
    };
    // Only whole lines, so that no character is split.
    let mut waiting = Vec::new();
    while let Some(bytes) = content.next().await.transpose()? {
        if let Some(end) = bytes.iter().rposition(|&byte| byte == b'\n') {
            waiting.extend(&bytes[..=end]);
            show(&std::mem::replace(&mut waiting, bytes[end + 1..].into()))?;
        } else {
            waiting.extend(bytes);
        }
    }
    Ok(show(&waiting).map(|()| false)?)
}

/// Writes to a path that the user chose, which may be a link, a pipe or a device.
async fn to_named_file(
    content: impl futures::Stream<Item = Result<bytes::Bytes>> + Send + 'static,
    path: &Path,
    progress: &Progress,
) -> Result<()> {
    let (path, content, progress) =
        (path.canonicalize().unwrap_or(path.into()), content.boxed(), progress.clone());
    let write = move || match path.metadata() {
        Ok(found) if !found.is_file() => {
            copy(content, &File::create(&path).map_err(at(&path))?, &path, &progress)
        }
        _ => {
            replace(content, &path, Attributes::default(), &progress)?.sync_all().map_err(at(&path))
        }
    };
    tokio::task::spawn_blocking(write).await?
}

/// A folder that nothing is written outside of.
#[derive(Clone)]
pub(crate) struct Folder(Arc<Path>);

impl Folder {
    pub(crate) fn create(path: &Path) -> Result<Self> {
        fs::create_dir_all(path).map_err(at(path)).map(|()| Self(path.into()))
    }

    /// One sync for all of its files.
    pub(crate) fn sync(&self) -> Result<()> {
        let folder = File::open(&self.0).map_err(at(&self.0))?;
        #[cfg(target_os = "linux")]
        rustix::fs::syncfs(&folder).map_err(|error| at(&self.0)(error.into()))?;
        folder.sync_all().map_err(at(&self.0))
    }

    /// The path of a folder that is there, and that no link leads to.
    pub(crate) fn existing(&self, relative: &Path) -> Option<PathBuf> {
        relative.components().try_fold(self.0.to_path_buf(), |path, component| {
            let path = path.join(component);
            path.symlink_metadata().is_ok_and(|found| found.is_dir()).then_some(path)
        })
    }

    /// Makes the folders on the way to `relative`. A link among them could lead anywhere, so it is refused.
    pub(crate) fn place(&self, relative: &Path) -> Result<PathBuf> {
        let mut path = self.0.to_path_buf();
        for component in relative.parent().into_iter().flat_map(Path::components) {
            path.push(component);
            let is_folder = || path.symlink_metadata().is_ok_and(|found| found.is_dir());
            if !is_folder()
                && let Err(error) = fs::create_dir(&path)
                && !is_folder()
            {
                return Err(match error.kind() {
                    io::ErrorKind::AlreadyExists => Error::new(
                        ErrorKind::Refused,
                        format!("{} is a file or a link, not a folder", path.display()),
                    ),
                    _ => at(&path)(error),
                });
            }
        }
        Ok(self.0.join(relative))
    }
}

/// Writes an object under its name.
pub(crate) async fn into_folder(
    content: Content,
    folder: &Folder,
    progress: &Progress,
) -> Result<()> {
    if let Some(path) = marked_folder(&content.object) {
        // Making a place for something in it makes the folder.
        return folder.place(&path.join("any")).map(drop);
    }
    let (relative, folder, progress) =
        (relative_path(&content.object), folder.clone(), progress.clone());
    let Object { modified, stored, mode, .. } = content.object;
    let attributes = Attributes { modified: modified.or(Some(stored)), mode };
    let write = move || {
        replace(content.boxed(), &folder.place(&relative)?, attributes, &progress).map(drop)
    };
    tokio::task::spawn_blocking(write).await?
}

/// S3's clients stand for a folder with an empty object whose name ends in a slash.
fn marked_folder(object: &Object) -> Option<PathBuf> {
    let path = object.name.to_relative_path()?;
    let is_marker = object.size == 0 && object.name.to_bytes().strip_suffix(b"/") == Some(&path);
    is_marker.then(|| std::ffi::OsStr::from_bytes(&path).into())
}

/// A name that is no plain relative path is made one. Its id is added, so that it takes no other's place.
fn relative_path(object: &Object) -> PathBuf {
    let mut path = object.name.to_relative_path().unwrap_or_default();
    if path != object.name.to_bytes() {
        path.extend(format!(".{}", object.id).bytes());
        terminal::warning(format_args!(
            "{} is not a plain relative path, so it is written as {}",
            object.name,
            String::from_utf8_lossy(&path)
        ));
    }
    OsStr::from_bytes(&path).into()
}

fn replace(
    content: ByteStream,
    path: &Path,
    attributes: Attributes,
    progress: &Progress,
) -> Result<File> {
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // A private file is private while it is written too.
    let bits = attributes.mode.map_or(0o666, |mode| mode.bits() | 0o600);
    let mut builder = tempfile::Builder::new();
    let draft = builder
        .prefix(".dal-")
        .permissions(fs::Permissions::from_mode(bits))
        .tempfile_in(folder)
        .map_err(at(path))?;
    copy(content, draft.as_file(), path, progress)?;
    attributes.give_to(draft.as_file(), path);
    draft.persist(path).map_err(|failure| at(path)(failure.error))
}

/// Runs on a blocking thread.
fn copy(mut content: ByteStream, mut file: &File, path: &Path, progress: &Progress) -> Result<()> {
    while let Some(bytes) = Handle::current().block_on(content.next()).transpose()? {
        file.write_all(&bytes).map_err(at(path))?;
        progress.advance(bytes.len() as u64);
    }
    Ok(())
}
