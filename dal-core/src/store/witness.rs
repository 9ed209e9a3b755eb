//! Reading a container from its medium, as proof that a record is safe there.

use super::Tier;
use super::preserve::Listed;
use super::proof::{compare, verify};
use super::staging::Staging;
use super::tiers::Tiers;
use crate::backend::LocationTier;
use crate::error::if_found;
use crate::format::account::Account;
use crate::format::keys::tier;
use crate::format::record::Table;
use crate::{Container, ContainerState, Error, ErrorKind, Progress, Result};

/// What a container holds, if it counts for as much as a file in staging does: it is in this
/// staging itself, or on enough tiers.
pub(super) async fn anywhere(
    staging: &Staging,
    tiers: &Tiers,
    min_copies: Option<usize>,
    row: &Container,
) -> Result<Option<Table>> {
    if row.is_staged() {
        let file = staging.container(row.id).uncached();
        return Ok(if_found(Account::of(row.id, &file, row.size).await)?.map(|found| found.table));
    }
    if row.state != ContainerState::Preserved || !tiers.suffice(row, min_copies) {
        return Ok(None);
    }
    let (mut table, mut failure) = (None::<Table>, None);
    for medium in tiers.media().iter().filter(|medium| row.counts_on(medium.id)) {
        let read = async {
            let tier = tiers.reach(medium).await?;
            let account = Listed::of_size(tier, row.size).account(tier, row.id).await;
            if_found(account).map_err(|error| tier.blame(error))
        };
        match read.await {
            Ok(Some(account)) if account.complete => return Ok(Some(account.table)),
            Ok(account) => table = table.or(account.map(|account| account.table)),
            Err(error) => failure = Some(error),
        }
    }
    failure.map_or(Ok(table), Err)
}

/// What a container holds on one tier, where it must be whole. The index's word is not enough: a
/// medium that was restored from a backup has only what came before.
pub(super) async fn on_tier(tier: &Tier, row: &Container) -> Result<Table> {
    let id = row.id;
    let read = async {
        let size = tier.shelf().stat(&tier::file(id, tier::TAR)).await?.size;
        match verify(row, &tier.file(id, tier::TAR), &Progress::default()).await {
            Err(error) if error.is(ErrorKind::Offline) => compare(size, None, row.size, None)?,
            outcome => outcome?,
        }
        Ok::<_, Error>(Listed::of_size(tier, size).tail(tier, id).await?.table)
    };
    read.await.map_err(|error| {
        tier.blame(error).context(format_args!(
            "its successor {id} cannot be read: run `dal audit --container {id}` and `dal repair`, \
             or `dal rebuild` if that is lost"
        ))
    })
}
