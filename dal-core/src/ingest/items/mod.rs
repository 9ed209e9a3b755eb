//! Items and their packages. What is known of them is facts in the journal, so a rebuild has it.

mod catalog;
mod folders;
mod handout;
mod health;
mod holds;
pub(super) mod layout;
mod merge;
mod model;
mod purges;
mod record;
mod selection;

pub use health::{LostFile, PlaceInItem};
pub(super) use model::PurgedFile;
pub use model::{Item, ItemDetail, ItemFile, ItemId, ItemQuery, Origin, Package};
pub(super) use selection::{Wanted, replaced};

use crate::Store;
use crate::archive::Archive;

/// Finds, records and hands out items. It knows nothing of deposits under way, or of the areas.
#[derive(Clone)]
pub(super) struct Items {
    pub(super) store: Store,
    pub(super) archive: Archive,
}

/// The kind of the event that names a package's source.
pub(super) const UNPACKING: &str = "unpacking";

/// By id.
const ITEM: &str = "item";
/// By `<name>/<contractor>`: the item.
const BY_NAME: &str = "item-by-name";
/// By `<contractor>/<name>`: the item.
const BY_CONTRACTOR: &str = "item-by-contractor";
/// By [`package_key`].
const PACKAGE: &str = "package";
/// By deposit: the package.
const BY_DEPOSIT: &str = "package-by-deposit";
/// By [`package_key`]: the rights, of a package that states any.
const RIGHTS: &str = "rights";
/// By `<item>/<object>`.
const PURGED: &str = "purged-file";

/// Sorts an item's newest first.
fn package_key(item: ItemId, number: u32) -> String {
    format!("{item}/{:08x}", !number)
}
