//! What one file holds by its own account, whether it is sealed, unsealed or damaged.

use super::cursor::File;
use super::record::Table;
use super::scan::Scan;
use super::tail::{Seal, Tail};
use crate::error::unless_corrupt;
use crate::{ContainerId, Result};

pub(crate) struct Account {
    /// Every record that can be read.
    pub(crate) table: Table,
    /// Tells one sealing of a container from another. `None` if there is none that is intact.
    pub(crate) seal: Option<Seal>,
    /// Whether the table comes from an intact tail, and so lacks nothing.
    pub(crate) complete: bool,
}

impl From<Tail> for Account {
    fn from(tail: Tail) -> Self {
        Self { table: tail.table, seal: Some(tail.seal), complete: true }
    }
}

impl Account {
    /// Reads the tail, or else the journals.
    pub(crate) async fn of(id: ContainerId, file: &File, size: u64) -> Result<Self> {
        match unless_corrupt(Tail::read(id, file, size).await)? {
            Some(tail) => Ok(tail.into()),
            None => Self::of_journals(id, file, size).await,
        }
    }

    pub(crate) async fn of_journals(id: ContainerId, file: &File, size: u64) -> Result<Self> {
        let table = Scan::of(id, file.clone(), 0..size).await?.table;
        let seal = unless_corrupt(Seal::read(id, file, size).await)?;
        Ok(Self { table, seal, complete: false })
    }
}
