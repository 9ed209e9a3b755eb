//! Operations: what a command, a route or a job asks of a [`Repository`], as a value.
//!
//! Each is written once, here. Its arguments and its results are plain data, so the same value runs
//! in this process, or goes to a server and runs there.
//!
//! ```
//! use dal_core::operations::{Preserve, Stat};
//! use dal_core::{Health, PutOptions, Repository};
//!
//! # #[tokio::main] async fn main() -> dal_core::Result<()> {
//! # let folder = tempfile::tempdir()?;
//! let repository = Repository::new(dal_backends::init(&folder).await?);
//! let options = PutOptions::new("letter.txt".parse()?);
//! let letter = repository.store().put_bytes("Dear Sir", options).await?;
//!
//! repository.run(Preserve::new()).await?;
//! assert_eq!(repository.run(Stat::new(letter.id)).await?.health, Health::Safe);
//! # Ok(()) }
//! ```
//!
//! What streams bytes or pages of rows is no operation, and stays a method of its part.

mod arguments;
mod corrections;
mod finding;
mod formats;
mod housekeeping;
mod item_corrections;
mod items;
mod objects;
mod tiers;
mod transactions;

pub use corrections::*;
pub use finding::*;
pub use formats::*;
pub use housekeeping::*;
pub use item_corrections::*;
pub use items::*;
pub use objects::*;
use serde::{Serialize, de::DeserializeOwned};
pub use tiers::*;
pub use transactions::*;

use crate::backend::async_trait;
use crate::{Concern, Observer, Repository, Result};

/// One thing to do, with its arguments.
#[async_trait]
pub trait Operation: Serialize + DeserializeOwned + Send + 'static {
    /// What it reports as it goes, or `()`.
    type Report: Serialize + DeserializeOwned + Send + 'static;

    /// What it gives at its end.
    type Outcome: Serialize + DeserializeOwned + Send + 'static;

    /// What it is about. By default that is the whole store, so no contractor may ask for it.
    fn concern(&self) -> Concern {
        Concern::Store
    }

    /// Does the work. Call [`Repository::run`], which first checks the [concern](Self::concern).
    async fn carry_out(
        self,
        repository: &Repository,
        observer: &Observer<Self::Report>,
    ) -> Result<Self::Outcome>;
}

/// Running operations.
impl Repository {
    /// Runs an operation, if what it concerns is within reach.
    pub async fn run<O: Operation>(&self, operation: O) -> Result<O::Outcome> {
        self.run_with(operation, &Observer::default()).await
    }

    /// Runs an operation, and tells `observer` of its progress and of what it reports.
    pub async fn run_with<O: Operation>(
        &self,
        operation: O,
        observer: &Observer<O::Report>,
    ) -> Result<O::Outcome> {
        self.require(operation.concern()).await?;
        operation.carry_out(self, observer).await
    }
}
