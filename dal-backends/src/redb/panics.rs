//! Catching redb's panics, and letting a program's panic hook know.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

thread_local! {
    static CATCHING: Cell<bool> = const { Cell::new(false) };
}

/// Whether a panic on this thread would now be caught, and returned as an error of the index.
///
/// redb can panic on a file whose checksums match but whose contents are wrong. Rust prints a
/// panic before it is caught, so a program that wants to show only the error asks this in its hook.
///
/// ```
/// let print = std::panic::take_hook();
/// std::panic::set_hook(Box::new(move |panic| {
///     if !dal_backends::redb::is_catching_panics() {
///         print(panic);
///     }
/// }));
/// ```
pub fn is_catching_panics() -> bool {
    CATCHING.get()
}

/// Gives `None` if `work` panics.
pub(super) fn caught<T>(work: impl FnOnce() -> T) -> Option<T> {
    let before = CATCHING.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    CATCHING.set(before);
    outcome.ok()
}
