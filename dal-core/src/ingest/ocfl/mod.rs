//! OCFL, the Oxford Common File Layout: a standard way into the archive, and out of it.
//!
//! An [`import`] validates each object where it lies, and deposits each version as a package that
//! states the item's whole content. An export asks for each item [as an object](super::Ingest::ocfl_tar),
//! and puts that into a [`StorageRoot`].

mod content;
mod discovery;
mod export;
mod faults;
mod import;
mod inventory;
mod json;
mod members;
mod object;
pub(super) mod received;
mod root;
mod submission;
mod version;
mod writer;

pub use export::{Exported, LeftOut};
pub use import::{Depositary, ImportOptions, Imported, import};
pub use root::StorageRoot;
pub(super) use version::Entry;
pub use version::{OcflUser, OcflVersion};

const INVENTORY: &str = "inventory.json";

/// What the name of the file starts with that declares an object, and the same for a storage root.
const OBJECT_DECLARATION: &str = "0=ocfl_object_";
const ROOT_DECLARATION: &str = "0=ocfl_1.";

/// What the path starts with of an export's own log. That has what OCFL has no place for: the item's
/// name, its contractor, its description and its rights.
const LOG: &str = "logs/dal-item";

/// The most bytes of an inventory, and of a version's record.
const MAX_INVENTORY_BYTES: u64 = 1 << 30;
