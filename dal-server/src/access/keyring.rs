//! The keys that S3 secrets are derived from. SigV4 needs the secret itself, and the index must have
//! none, so these are files in the store's folder.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;

use dal_core::backend::disk;
use dal_core::{Digest, ErrorKind, Result};
use hmac::{Hmac, KeyInit, Mac};
use parking_lot::Mutex;
use uuid::Uuid;

use super::tokens::new_secret;
use crate::error;

const FOLDER: &str = "gateway-keys";

/// Each key is known by its digest, which is also its file's name.
pub(super) struct Keyring {
    folder: PathBuf,
    known: Mutex<BTreeMap<Digest, String>>,
}

impl Keyring {
    /// `store` is the store's folder.
    pub(super) fn within(store: PathBuf) -> Self {
        Self { folder: store.join(FOLDER), known: Mutex::default() }
    }

    pub(super) fn key(&self, digest: Digest) -> Option<String> {
        let mut known = self.known.lock();
        if let Some(key) = known.get(&digest) {
            return Some(key.clone());
        }
        let key = std::fs::read_to_string(self.folder.join(digest.to_string())).ok()?;
        (Digest::of(&key) == digest).then(|| known.entry(digest).or_insert(key).clone())
    }

    /// Any key that it has, or else a new one.
    pub(super) fn any(&self) -> Result<String> {
        let files = std::fs::read_dir(&self.folder).into_iter().flatten().flatten();
        let mut keys = files.filter_map(|file| self.key(file.file_name().to_str()?.parse().ok()?));
        let key = keys.next().map_or_else(new_secret, Ok)?;
        self.keep(&key).map(|()| key)
    }

    /// Durably, in a file that only its owner can read.
    pub(super) fn keep(&self, key: &str) -> Result<()> {
        let path = self.folder.join(Digest::of(key).to_string());
        let write = || {
            std::fs::create_dir_all(&self.folder)?;
            let mut draft = tempfile::NamedTempFile::new_in(&self.folder)?;
            draft.write_all(key.as_bytes())?;
            draft.as_file().sync_all()?;
            draft.persist(&path)?;
            self.folder.ancestors().take(2).try_for_each(disk::sync_folder)
        };
        write().map_err(|cause| disk::at(&path)(cause).with_kind(ErrorKind::Other))
    }
}

/// The S3 secret of a token.
pub(super) fn derive(key: &str, token: Uuid) -> Result<String> {
    let mac = Hmac::<sha2::Sha256>::new_from_slice(key.as_bytes());
    let mac = mac.map_err(|cause| error(ErrorKind::Other, cause))?.chain_update(token.as_bytes());
    // As long as Amazon's, since some forms take no more.
    Ok(const_hex::encode(&mac.finalize().into_bytes()[..20]))
}
