//! Reaching a server. A build without one has `no_remote.rs` in its place.

use std::path::Path;

use dal_core::{Error, ErrorKind, Result};
pub(crate) use dal_server::{Client, Offered};

/// The server at `url`, or else the one that has the store in `folder` open.
pub(crate) fn find(url: Option<&str>, folder: &Path, who: &str) -> Result<Option<Client>> {
    let Some(url) = url else { return Client::local(folder, who) };
    let token = std::env::var("DAL_TOKEN").ok().filter(|token| !token.trim().is_empty());
    let token = token.ok_or_else(|| {
        Error::new(ErrorKind::Invalid, "--server needs a token in the variable DAL_TOKEN")
    })?;
    Client::new(url, &token).map(Some)
}

/// `ask!(client => call)` is `call`, in a build that has a client.
macro_rules! ask {
    ($client:ident => $call:expr) => {
        $call
    };
}
pub(crate) use ask;
