//! Ingest: from a submission to an archived package (AIP), and from there to what is handed out (DIP).
//!
//! A [`DepositManager`] takes a submission into the work area, and a [`Bootstrap`] runs the
//! [`IngestService`]s on its [`Sip`], one after another. The `archive` service stores its files as one
//! transaction, and records the package.
//!
//! ```
//! use dal_core::backend::stream_of;
//! use dal_core::ingest::{Areas, DepositOptions, DepositStatus, Ingest};
//!
//! # #[tokio::main] async fn main() -> dal_core::Result<()> {
//! # let folder = tempfile::tempdir()?;
//! let store = dal_backends::init(&folder).await?;
//! let archive = dal_core::archive::Archive::new(&store);
//! let ingest = Ingest::builder(archive, Areas::within(folder.path().join("areas"))).build();
//!
//! let deposit = ingest.deposit(stream_of("Dear Sir"), DepositOptions::of_file("letter.txt".parse()?)).await?;
//! let deposit = ingest.await_deposit(deposit.id).await?;
//! assert_eq!((deposit.status, deposit.package), (DepositStatus::Archived, Some(1)));
//! # Ok(()) }
//! ```

mod areas;
mod bag;
mod builder;
mod code_page;
mod corrections;
mod deposit;
mod description;
mod disk;
mod events;
mod exposure;
mod formats;
mod history;
mod holdings;
mod in_place;
mod item_purge;
mod items;
mod ledger;
pub mod ocfl;
mod premis;
mod purge;
mod rebuilt;
mod resumable;
mod rights;
pub mod services;
mod sip;
mod stager;
mod unpack;
mod uploads;
mod urn;

use std::sync::Arc;

pub use areas::{Areas, Publication, Published, Transfer, Watch};
pub use bag::Bag;
pub(crate) use bag::tar as tar_parts;
pub use builder::{IngestBuilder, Limits};
pub use corrections::CorrectedItem;
pub use deposit::{
    Bootstrap, DepositId, DepositInfo, DepositManager, DepositOptions, DepositStatus, Inline, Pool,
    Step, packaging,
};
pub use events::{EventManager, ItemEvent, SipEvents};
pub use exposure::Exposure;
pub(crate) use formats::FormatCensus;
pub use formats::{FormatHolding, Identified, IdentifiedObject, IdentifyOptions, SignatureFile};
pub use item_purge::PurgedItem;
pub use items::{
    FoundItems, Item, ItemDetail, ItemFile, ItemId, ItemQuery, ItemTombstone, LostFile, Origin,
    Package, PlaceInItem,
};
pub use resumable::{Addition, Resumable, ResumableOptions};
pub use rights::{Audience, Right};
pub use services::{IngestService, Report};
pub use sip::{FileRole, Sip, SipFile, SipRef};
pub use stager::{FsSips, SipStager};
pub use unpack::submission;
pub use uploads::{FileContentStager, FsUploads, StagedFile};

use crate::Store;
use crate::archive::Archive;

/// The pipeline, the items that it has made, and their publication. Clones are cheap, and share everything.
#[derive(Clone)]
pub struct Ingest {
    /// As it acts for this handle's caller.
    store: Store,
    items: items::Items,
    parts: Arc<builder::Parts>,
}

impl Ingest {
    /// Starts to compose a pipeline. Left alone, it has the built-in parts.
    pub fn builder(archive: Archive, areas: Areas) -> IngestBuilder {
        IngestBuilder::new(archive, areas)
    }

    /// The same pipeline, with `who` recorded as the one who asks.
    #[must_use]
    pub fn acting_as(&self, who: &str) -> Self {
        Self::of(self.store.acting_as(who), self.parts.clone())
    }

    fn of(store: Store, parts: Arc<builder::Parts>) -> Self {
        Self {
            items: items::Items { store: store.clone(), archive: parts.archive.clone() },
            store,
            parts,
        }
    }

    fn publisher(&self) -> areas::Publisher<'_> {
        let Self { store, items, parts } = self;
        areas::Publisher {
            store,
            items,
            root: &parts.areas.dip,
            embargo: &parts.embargo,
            only_withdraws: false,
        }
    }

    /// The store.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// The archive.
    pub fn archive(&self) -> &Archive {
        &self.parts.archive
    }

    /// The areas.
    pub fn areas(&self) -> &Areas {
        &self.parts.areas
    }

    /// The limits.
    pub fn limits(&self) -> &Limits {
        &self.parts.limits
    }

    /// The services, by name, in the order that they run.
    pub fn services(&self) -> impl Iterator<Item = (&str, &dyn IngestService)> {
        self.parts.services.iter().map(|(name, service)| (name.as_str(), &**service))
    }
}

impl std::fmt::Debug for Ingest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Ingest").field("store", &self.store).finish_non_exhaustive()
    }
}
