//! The server's two files in the store's folder: the first admin token, and how commands find it.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use dal_core::backend::disk;
use dal_core::{Digest, Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};

use crate::{Role, TokenOptions, Tokens};

const ADMIN_TOKEN: &str = "admin.token";
const SIGNPOST: &str = "server.json";

fn at(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| disk::at(path)(error).with_kind(ErrorKind::Other)
}

/// Makes a file that only its owner can read. It appears whole, and locked.
fn write_private(folder: &Path, name: &str, text: &str) -> Result<File> {
    let path = folder.join(name);
    let write = || {
        let mut draft = tempfile::NamedTempFile::new_in(folder)?;
        writeln!(draft, "{text}")?;
        draft.as_file().sync_all()?;
        draft.as_file().lock()?;
        Ok(draft.persist(&path)?)
    };
    write().map_err(at(&path))
}

/// Writes a new token unless the file has one that the index knows. One that was revoked stays so.
pub(crate) async fn ensure_admin_token(folder: &Path, tokens: &Tokens) -> Result<()> {
    if let Ok(secret) = std::fs::read_to_string(folder.join(ADMIN_TOKEN))
        && tokens.find(Digest::of(secret.trim())).await?.is_some()
    {
        return Ok(());
    }
    let mut options = TokenOptions::new(Role::Admin);
    options.name = Some(ADMIN_TOKEN.into());
    write_private(folder, ADMIN_TOKEN, &tokens.create_token(options).await?.token)?;
    tracing::info!("An admin token is in {}", folder.join(ADMIN_TOKEN).display());
    Ok(())
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Directions {
    pub(crate) url: String,
    pub(crate) secret: String,
}

/// The file of [`Directions`]. Its lock proves that the server lives, so that no command sends
/// anything to whatever has taken a dead server's port.
pub(crate) struct Signpost {
    path: PathBuf,
    _locked: File,
}

impl Signpost {
    pub(crate) fn raise(folder: &Path, directions: &Directions) -> Result<Self> {
        let locked = write_private(folder, SIGNPOST, &serde_json::json!(directions).to_string())?;
        Ok(Self { path: folder.join(SIGNPOST), _locked: locked })
    }

    /// `None` if no server has the store.
    pub(crate) fn read(folder: &Path) -> Result<Option<Directions>> {
        let (path, mut text) = (folder.join(SIGNPOST), String::new());
        let mut file = match File::open(&path) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                return Err(at(&path)(error)
                    .context("another user's server has the store: use --server and DAL_TOKEN"));
            }
            Err(_) => return Ok(None),
            Ok(file) => file,
        };
        if !matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)) {
            return Ok(None);
        }
        file.read_to_string(&mut text).map_err(at(&path))?;
        Ok(serde_json::from_str(&text).ok())
    }
}

impl Drop for Signpost {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.path);
    }
}
