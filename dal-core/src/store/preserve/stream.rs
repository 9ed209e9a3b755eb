//! Sealing a successor that staging has no room for, and sending it straight to the tiers.
//!
//! Until the index switches to it, its row says that it is superseded. So the copies that an
//! interrupted run leaves are known, count for nothing, and are deleted like any old copy.

use super::pack::Output;
use super::{Copier, Sealer, Source};
use crate::backend::Batch;
use crate::format::cursor::File;
use crate::format::inspect::Inspection;
use crate::format::splice::Splice;
use crate::store::index::put_container;
use crate::{Container, ContainerState, Error, Progress, Result};

pub(crate) struct Streamer<'a> {
    pub(super) sealer: &'a Sealer<'a>,
    pub(super) copier: &'a Copier<'a>,
    pub(super) progress: &'a Progress,
}

impl Streamer<'_> {
    /// Gives the row that the switch is to enter, once enough copies count.
    pub(super) async fn deliver(
        &self,
        Output { row, table }: &Output,
        inspection: Inspection,
        mut splice: Splice,
    ) -> Result<Container> {
        let Copier { index, tiers, min_copies, .. } = self.copier;
        let (sealed, tail) = self.sealer.tail_for(row, table, inspection).await?;
        splice.push(tail);

        let state = ContainerState::Superseded;
        let mut in_flight = Container { state, objects: 0, bytes: 0, ..sealed.clone() };
        let mut batch = Batch::durable();
        put_container(&mut batch, &mut in_flight);
        index.apply(batch).await?;

        let source = [Source { tier: None, file: File::spliced(splice) }];
        let outcome =
            self.copier.replicate_from(&sealed, &source, &tiers.media(), self.progress).await?;
        let Container { copies, revision, .. } = index.known_container(row.id).await?;
        let row = Container { state: ContainerState::Preserved, copies, revision, ..sealed };
        if tiers.suffice(&row, *min_copies) {
            return Ok(row);
        }
        let cause = outcome.failures.into_iter().map(|(_, (_, error))| error).next();
        Err(cause.unwrap_or_else(|| Error::refused(super::TOO_FEW_TIERS)))
    }
}
