//! What a medium is where its marker does not say: it is lost, rotten, or a copy of another tier's.

use std::collections::BTreeMap;

use super::Tier;
use super::marker::Marker;
use super::preserve::Inventory;
use crate::backend::{UploadOptions, stream_of};
use crate::clock::Ids;
use crate::error::{if_found, unless_corrupt};
use crate::format::keys;
use crate::{ErrorKind, Result, StoreId};

/// How many containers are asked whose a medium is, so that one stray file does not decide.
const WITNESSES: usize = 9;

/// What a medium says of itself.
pub(crate) enum Claim {
    Marked(Marker),
    /// It holds this store's containers, and no sound marker.
    Unmarked(StoreId),
}

impl Tier {
    /// `None` for a blank medium or a bare mount point. A marker of release 1 that names another
    /// store than `expected` may have rotted, so then the containers are asked.
    pub(crate) async fn claim(&self, expected: Option<StoreId>) -> Result<Option<Claim>> {
        let marker = match self.marker().await {
            Ok(Some(marker)) if marker.has_checksum() || expected == Some(marker.store) => {
                return Ok(Some(Claim::Marked(marker)));
            }
            Err(error) if !error.is(ErrorKind::Corrupt) => return Err(error),
            doubtful => doubtful,
        };
        Ok(match (self.store_of_containers().await?, marker) {
            (Some(store), Ok(Some(marker))) if marker.store == store => Some(Claim::Marked(marker)),
            (Some(store), _) => Some(Claim::Unmarked(store)),
            (None, marker) => marker?.map(Claim::Marked),
        })
    }

    async fn store_of_containers(&self) -> Result<Option<StoreId>> {
        let inventory = Inventory::of(self).await?;
        let mut votes: BTreeMap<StoreId, usize> = BTreeMap::new();
        for (&id, listed) in inventory.0.iter().filter(|(_, listed)| listed.size.is_some()) {
            let account = unless_corrupt(listed.account(self, id).await)?;
            if let Some(origin) = account.and_then(|account| account.table.origin) {
                *votes.entry(origin.store).or_default() += 1;
            }
            if votes.values().sum::<usize>() >= WITNESSES {
                break;
            }
        }
        Ok(votes.into_iter().max_by_key(|(_, votes)| *votes).map(|(store, _)| store))
    }

    /// Whether a file that is written here appears on `other`.
    pub(crate) async fn is_same_place_as(&self, other: &Tier, ids: &Ids) -> Result<bool> {
        let key = keys::tier::probe(ids.next());
        self.backend.put(&key, stream_of(""), UploadOptions::new(0)).await?;
        let seen = if_found(other.backend.stat(&key).await);
        // A tier that refuses deletions keeps the empty file, which does no harm.
        let _ = self.backend.delete(&key).await;
        Ok(seen?.is_some())
    }
}
