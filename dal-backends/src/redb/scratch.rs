//! An index that lasts only for a drill.

use std::path::Path;
use std::sync::Arc;

use dal_core::Result;
use dal_core::backend::IndexStore;

use super::RedbIndex;

/// An empty index in a temporary folder, which is removed when the second value is dropped.
///
/// The folder is made `beside` the real index if it can be, since the system's own may be small.
pub fn scratch_index(beside: Option<&Path>) -> Result<(Arc<dyn IndexStore>, impl Send + use<>)> {
    let folder = match beside.map(tempfile::tempdir_in) {
        Some(Ok(folder)) => folder,
        _ => tempfile::tempdir()?,
    };
    Ok((Arc::new(RedbIndex::new(folder.path().join("index.redb"))), folder))
}
