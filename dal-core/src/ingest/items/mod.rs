//! Items and their packages. What is known of them is facts in the journal, so a rebuild has it.

mod catalog;
mod changes;
mod folders;
mod formats;
mod handout;
mod health;
mod holds;
mod kept;
pub(super) mod layout;
mod merge;
mod model;
mod names;
mod purges;
mod record;
mod replay;
mod search;
mod selection;
mod timeline;
mod traces;
mod versions;

pub(super) use changes::{Change, ChangeKind};
pub use health::{LostFile, PlaceInItem};
pub(super) use kept::{KEPT_FILE, Kept};
pub(super) use model::PurgedFile;
pub use model::{Item, ItemDetail, ItemFile, ItemId, ItemQuery, Origin, Package};
pub use search::FoundItems;
pub(super) use selection::{Wanted, replaced};
pub(super) use timeline::description;
pub use traces::ItemTombstone;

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
/// By `<name>/<contractor>`: the item as it was given that name. See [`names`].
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

/// By `<item>/<order>`: a correction.
const CHANGE: &str = "item-change";
/// By `<the identifier's digest>/<item>`: the item, which has had that persistent identifier.
const BY_IDENTIFIER: &str = "item-by-identifier";
/// By `<item>/<transaction>/<number>`: some of the earlier files that a package keeps.
const KEPT: &str = "kept-files";
/// By id: all that is left of a purged item.
const TOMBSTONE: &str = "purged-item";

/// Sorts an item's newest first.
fn package_key(item: ItemId, number: u32) -> String {
    format!("{item}/{:08x}", !number)
}
