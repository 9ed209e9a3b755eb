//! What takes the place of `remote.rs` in a build with no server and no client.

use std::fmt::Display;
use std::fs::{File, TryLockError};
use std::path::Path;

pub(crate) use dal_core::operations::Operation as Offered;
use dal_core::{Error, ErrorKind, Result};

/// There never is one.
pub(crate) enum Client {}

impl Client {
    pub(crate) fn url(&self) -> &str {
        match *self {}
    }
}

pub(crate) fn needs_the_whole(what: impl Display) -> Error {
    let advice = "`cargo install --locked --path dal-cli` installs the whole of `dal`";
    Error::new(ErrorKind::Refused, format!("{what}, which this small build lacks. {advice}"))
}

/// Fails if the command would have to go to a server.
pub(crate) fn find(url: Option<&str>, folder: &Path, _who: &str) -> Result<Option<Client>> {
    if url.is_some() {
        return Err(needs_the_whole("--server needs the client"));
    }
    // A server holds a lock on this file for as long as it runs.
    let is_locked = |file: File| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock));
    if File::open(folder.join("server.json")).is_ok_and(is_locked) {
        return Err(needs_the_whole("a server is using the store, so this needs the client"));
    }
    Ok(None)
}

macro_rules! ask {
    ($client:ident => $call:expr) => {
        match **$client {}
    };
}
pub(crate) use ask;
