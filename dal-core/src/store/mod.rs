//! The store: a thin handle on the parts in this folder, which do the work.

mod builder;
mod checks;
mod facts;
mod folders;
#[cfg(feature = "ingest")]
mod formats;
mod gate;
mod glance;
mod handle;
mod health;
mod hidden;
mod holds;
mod housekeeping;
mod identify;
mod index;
mod lag;
mod layers;
mod leases;
mod marker;
mod names;
mod nodes;
mod notices;
mod parts;
mod preserve;
mod proof;
mod read;
mod rebuild;
mod remainder;
pub(crate) mod search;
mod settings;
mod shelf;
mod staging;
mod status;
mod strikes;
mod tally;
mod tier;
mod tier_status;
mod tiers;
mod values;
mod variants;
mod versions;
mod witness;
mod write;

use std::sync::Arc;

pub use builder::Builder;
pub use checks::{Finding, Findings};
pub(crate) use facts::NewFacts;
pub use folders::Folder;
#[cfg(feature = "ingest")]
pub(crate) use health::spread::Spread;
pub use health::{Assessment, Comparison, Loss, Sought, Standing};
#[cfg(feature = "ingest")]
pub(crate) use housekeeping::Erasure;
pub use housekeeping::{Accepted, AuditLevel, AuditOptions, PurgeOutcome, RetireOptions};
#[cfg(feature = "ingest")]
pub(crate) use layers::Follower;
pub use names::{NameEvent, NamesChanged, Selection};
pub use nodes::Node;
pub use notices::Notice;
use parts::Parts;
pub use preserve::{PreserveOptions, Preserved};
pub use read::{Content, Event, ListOptions, ObjectInfo, Page, Removed};
pub use rebuild::{RebuildOptions, Rebuilt};
pub use search::{FindOptions, Found};
pub use settings::{Packing, Schedule, Settings};
pub use status::Status;
pub use tier::Tier;
pub use tier_status::TierStatus;
pub use values::Values;
pub use versions::{Removal, Version};
pub use write::{BeginOptions, Piece, PutOptions};
#[cfg(feature = "ingest")]
pub(crate) use {names::no_such_name, read::place_after_folder};

use crate::backend::{ContainerStore, IndexStore};
use crate::{Result, StoreId};

/// An open store. Clones are cheap, share everything, and may be used from many tasks at once.
///
/// It needs a Tokio runtime with timers. Dropping the last clone loses nothing, but
/// [`close`](Self::close) saves the next start-up some work.
#[derive(Clone)]
pub struct Store {
    parts: Arc<Parts>,
    who: Arc<str>,
    caller: strikes::Caller,
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Store").field("id", &self.id()).finish_non_exhaustive()
    }
}

impl Store {
    /// Starts to compose a store from its backends.
    pub fn builder(staging: Arc<dyn ContainerStore>, index: Arc<dyn IndexStore>) -> Builder {
        Builder::new(staging, index)
    }

    /// The same store, with `who` recorded as the one who asks for each change and check.
    #[must_use]
    pub fn acting_as(&self, who: &str) -> Self {
        let who: String = who.chars().filter(|c| !c.is_control()).take(256).collect();
        Self { who: who.into(), ..self.clone() }
    }

    /// The same store, for a scheduler. Work that costs money and has failed is tried less often.
    #[must_use]
    pub fn unattended(&self) -> Self {
        Self { caller: strikes::Caller::Scheduler, ..self.clone() }
    }

    /// Who is recorded as the one who asks.
    pub fn who(&self) -> &str {
        &self.who
    }

    /// The time by the store's clock.
    pub fn now(&self) -> jiff::Timestamp {
        self.parts.ids.now()
    }

    /// A new UUIDv7, greater than every id that this process has made.
    pub fn new_id<T: From<uuid::Uuid>>(&self) -> T {
        self.parts.ids.next()
    }

    /// What happens in this process from now on. A reader that falls 4,096 behind misses the oldest.
    pub fn notices(&self) -> futures::stream::BoxStream<'static, Notice> {
        self.parts.journal.notices.subscribe()
    }

    /// A table in the index, for state that no rebuild needs to bring back.
    ///
    /// Its name is a short word with no slash. DAL's own tables have no dot in theirs, so a program
    /// that embeds the store should use one, as in `shop.orders`.
    pub fn values<T>(&self, table: &'static str) -> Values<T> {
        Values::in_space(self.parts.clone(), "value", table)
    }

    /// Its id, which every container and tier marker carries.
    pub fn id(&self) -> StoreId {
        self.parts.tiers.store
    }

    /// Whether it refuses writes, since another store is the writer.
    pub fn is_read_only(&self) -> bool {
        self.parts.tiers.epoch() == 0
    }

    /// Whether the index has been seen to lack what staging or a tier holds, as after a restore
    /// from a backup. Puts still work, and a [rebuild](Builder::rebuild) merges both sides.
    pub async fn is_behind(&self) -> Result<bool> {
        self.parts.ready_to_read().await?;
        Ok(lag::noted(&self.parts.index).await?.is_some())
    }

    /// Its settings.
    pub fn settings(&self) -> &Settings {
        &self.parts.settings
    }

    /// Makes the index durable and lets other processes in. No clone may be used afterwards.
    pub async fn close(self) -> Result<()> {
        self.parts.close().await
    }
}
