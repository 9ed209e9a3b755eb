//! The damage that was found since the file was opened.

use std::fmt::Display;
use std::sync::Arc;

use parking_lot::Mutex;

/// Every call fails after the first that meets damage, and each must still say what to do.
#[derive(Clone, Debug, Default)]
pub(super) struct Damage(Arc<Mutex<Option<String>>>);

impl Damage {
    /// Keeps the first cause, since later ones follow from it.
    pub(super) fn note(&self, cause: impl Display) {
        self.0.lock().get_or_insert_with(|| cause.to_string());
    }

    pub(super) fn cause(&self) -> Option<String> {
        self.0.lock().clone()
    }

    pub(super) fn forget(&self) {
        *self.0.lock() = None;
    }
}
