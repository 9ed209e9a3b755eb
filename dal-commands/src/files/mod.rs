//! Between the store and the user's own files.

mod attributes;
pub(crate) mod differences;
pub(crate) mod extract;
pub(crate) mod folders;
pub(crate) mod hashing;
pub(crate) mod import;
pub(crate) mod manifest;
pub(crate) mod newest;
pub(crate) mod originals;
pub(crate) mod save;
mod source;
pub(crate) mod walk;

use std::{io, path::Path};

use dal_core::backend::disk;
use dal_core::{Error, ErrorKind};

/// Names the path in an error. Its kind is dropped, since it says nothing of the store.
pub(crate) fn at(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| disk::at(path)(error).with_kind(ErrorKind::Other)
}
