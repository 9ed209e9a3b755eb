//! Composing the pipeline from its parts.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use super::deposit::{Running, built_in_managers};
use super::{
    Areas, Bootstrap, DepositManager, EventManager, FileContentStager, FsSips, FsUploads, Ingest,
    IngestService, Pool, SipEvents, SipStager, services,
};
use crate::Contractor;
use crate::archive::Archive;

/// What a submission may be, and how long an upload is kept.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// The most files and folders in one submission.
    pub max_files: usize,
    /// A submission may unpack to 256 MiB and this many times its own size.
    pub max_expansion: u64,
    /// How long an upload that no deposit claims is kept.
    pub keep_uploads: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_files: 2_000_000,
            max_expansion: 200,
            keep_uploads: Duration::from_hours(7 * 24),
        }
    }
}

pub(super) struct Parts {
    pub(super) archive: Archive,
    pub(super) areas: Areas,
    pub(super) limits: Limits,
    pub(super) managers: BTreeMap<String, Arc<dyn DepositManager>>,
    pub(super) uploads: Arc<dyn FileContentStager>,
    pub(super) sips: Arc<dyn SipStager>,
    pub(super) events: Arc<dyn EventManager>,
    pub(super) services: Vec<(String, Arc<dyn IngestService>)>,
    pub(super) bootstrap: Arc<dyn Bootstrap>,
    pub(super) joined_by_identifier: BTreeSet<Contractor>,
    pub(super) running: Running,
    pub(super) formats: super::formats::State,
    pub(super) embargo: parking_lot::Mutex<Option<jiff::Timestamp>>,
}

/// A pipeline's parts, before it is built. See [`Ingest::builder`].
pub struct IngestBuilder(Parts);

impl IngestBuilder {
    pub(super) fn new(archive: Archive, areas: Areas) -> Self {
        Self(Parts {
            limits: Limits::default(),
            managers: built_in_managers(),
            uploads: Arc::new(FsUploads::new(areas.work.join("uploads"))),
            sips: Arc::new(FsSips::new(areas.work.join("sips"))),
            events: Arc::new(SipEvents),
            services: services::built_in(),
            bootstrap: Arc::new(Pool::new(2)),
            joined_by_identifier: BTreeSet::new(),
            running: Running::default(),
            embargo: Default::default(),
            formats: Default::default(),
            archive,
            areas,
        })
    }

    /// Replaces the default limits.
    #[must_use]
    pub fn limits(self, limits: Limits) -> Self {
        Self(Parts { limits, ..self.0 })
    }

    /// Adds or replaces the manager of a [packaging](super::packaging).
    #[must_use]
    pub fn manager(mut self, packaging: &str, manager: Arc<dyn DepositManager>) -> Self {
        self.0.managers.insert(packaging.into(), manager);
        self
    }

    /// Replaces the folder of uploads in the work area.
    #[must_use]
    pub fn uploads(self, uploads: Arc<dyn FileContentStager>) -> Self {
        Self(Parts { uploads, ..self.0 })
    }

    /// Replaces the folder of SIPs in the work area.
    #[must_use]
    pub fn sips(self, sips: Arc<dyn SipStager>) -> Self {
        Self(Parts { sips, ..self.0 })
    }

    /// Replaces the keeping of events in the SIP.
    #[must_use]
    pub fn events(self, events: Arc<dyn EventManager>) -> Self {
        Self(Parts { events, ..self.0 })
    }

    /// Replaces the [built-in](services::built_in) list of services.
    #[must_use]
    pub fn services(self, services: Vec<(String, Arc<dyn IngestService>)>) -> Self {
        Self(Parts { services, ..self.0 })
    }

    /// Replaces the pool that runs two deposits at a time.
    #[must_use]
    pub fn bootstrap(self, bootstrap: Arc<dyn Bootstrap>) -> Self {
        Self(Parts { bootstrap, ..self.0 })
    }

    /// For these contractors, a deposit with the persistent identifier of one of their items is a
    /// delta of that item, whatever its file is called.
    #[must_use]
    pub fn join_by_identifier(self, contractors: impl IntoIterator<Item = Contractor>) -> Self {
        Self(Parts { joined_by_identifier: contractors.into_iter().collect(), ..self.0 })
    }

    /// Makes the pipeline, and touches nothing yet. A process should have only one for its store.
    pub fn build(self) -> Ingest {
        let parts = Arc::new(self.0);
        let store = parts.archive.store().clone();
        store.be_followed_by(Arc::<Parts>::downgrade(&parts));
        Ingest::of(store, parts)
    }
}
