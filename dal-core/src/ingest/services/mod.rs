//! The steps of ingest.

mod archive;
mod assign;
mod checksums;
mod command;
mod identify;
mod joining;
mod publish;
mod roles;
mod storing;
mod unpack;
mod validate;

use std::sync::{Arc, LazyLock};

pub(super) use archive::settle_claim;
use async_trait::async_trait;
pub use command::Command;

use super::SipRef;
use crate::Result;

/// One step of ingest.
#[async_trait]
pub trait IngestService: Send + Sync + 'static {
    /// Does its work on the SIP. It must be safe to run again, also after it was cut off.
    ///
    /// An error fails the deposit, unless it is [`Unreachable`](crate::ErrorKind::Unreachable): then
    /// the deposit waits, and this step is tried again.
    async fn execute(&self, sip: &SipRef) -> Result<Report>;
}

/// What a service did. It becomes an event.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The event's type, in the words of PREMIS where it has one.
    pub kind: String,
    /// A sentence or two.
    pub detail: String,
    /// What the depositor should know.
    pub warnings: Vec<String>,
}

impl Report {
    /// With no warnings.
    pub fn new(kind: &str, detail: impl Into<String>) -> Self {
        Self { kind: kind.into(), detail: detail.into(), warnings: Vec::new() }
    }

    /// Adds a warning.
    #[must_use]
    pub fn warning(mut self, warning: impl Into<String>) -> Self {
        self.warnings.push(warning.into());
        self
    }
}

type Named = (&'static str, Arc<dyn IngestService>);

/// There is one of each, so that they can be told from all others.
static BUILT_IN: LazyLock<[Named; 6]> = LazyLock::new(|| {
    [
        ("unpack", Arc::new(unpack::Unpack)),
        ("validate", Arc::new(validate::Validate)),
        ("identify", Arc::new(identify::Identify)),
        ("assign", Arc::new(assign::Assign)),
        ("archive", Arc::new(archive::MakePackage)),
        ("publish", Arc::new(publish::Publish)),
    ]
});

/// `unpack`, `validate`, `identify`, `assign`, `archive` and `publish`, in that order.
pub fn built_in() -> Vec<(String, Arc<dyn IngestService>)> {
    BUILT_IN.iter().map(|(name, service)| ((*name).into(), service.clone())).collect()
}

impl SipRef {
    /// Whether no other service is in its pipeline. One that is may look into the SIP's folder.
    pub(crate) fn meets_only_built_in_services(&self) -> bool {
        let is_built_in = |service| BUILT_IN.iter().any(|(_, own)| Arc::ptr_eq(own, service));
        self.ingest.parts.services.iter().all(|(_, service)| is_built_in(service))
    }
}

fn files(count: usize) -> String {
    format!("{count} {}", if count == 1 { "file" } else { "files" })
}
