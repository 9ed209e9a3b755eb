//! Taking in a file that a repair is to heal lost objects from.

use std::sync::Arc;

use crate::backend::ByteStream;
use crate::format::keys::staging::ORIGINALS;
use crate::store::proof::guarded;
use crate::store::staging::Staging;
use crate::{Digest, Error, ErrorKind, Progress, Result};

pub(crate) async fn receive(
    staging: &Staging,
    body: ByteStream,
    size: u64,
    sha256: Digest,
) -> Result<()> {
    staging.require_room(size).await?;
    let (key, fault) = (ORIGINALS.file(sha256), Arc::default());
    let body = guarded(body, size, Some(sha256), Progress::default(), Arc::clone(&fault));
    let Err(error) = staging.write_file(&key, body).await else { return Ok(()) };
    staging.backend.remove(&[key]).await?;
    let is_the_senders = error.is(ErrorKind::Corrupt) && fault.lock().is_some();
    Err(match is_the_senders {
        true => Error::invalid(format!("the file is not what was stated: {error}")),
        false => error,
    })
}
