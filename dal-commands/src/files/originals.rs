//! Giving the store those of the user's files that have the bytes of lost objects.

use std::collections::{BTreeMap, BTreeSet};

use dal_core::{Health, ListOptions, Result};
use futures::{StreamExt, TryStreamExt};

use super::walk::Walk;
use crate::target::Target;
use crate::terminal;

/// Gives how many files it has sent, or `None` if nothing is lost. Only a file of a lost object's
/// size is read, and only one with its SHA-256 is sent.
pub(crate) async fn supply(store: &Target, walk: Walk) -> Result<Option<u64>> {
    let mut options = ListOptions::prefix("");
    options.health = Some(Health::Lost);
    let (mut lost, mut wanted) = (store.list_with(options), BTreeMap::<_, BTreeSet<_>>::new());
    while let Some(object) = lost.try_next().await? {
        wanted.entry(object.size).or_default().insert(object.sha256);
    }
    if wanted.is_empty() {
        return Ok(None);
    }

    let (mut sources, mut sent) = (walk.open_in_background(), 0);
    while let Some(source) = sources.next().await {
        // An old disk may have some files that cannot be read, beside the one that is needed.
        let Ok(source) = source.inspect_err(|error| terminal::warning(error)) else { continue };
        let Some((size, digests)) =
            source.size().and_then(|size| Some((size, wanted.get_mut(&size)?)))
        else {
            continue;
        };
        let Ok(sha256) = source.digest().await.inspect_err(|error| terminal::warning(error)) else {
            continue;
        };
        if digests.remove(&sha256) {
            let supplied = store.supply_original(source.body()?, size, sha256).await;
            supplied.map_err(|error| error.context(source.path.display()))?;
            sent += 1;
        }
        wanted.retain(|_, digests| !digests.is_empty());
        if wanted.is_empty() {
            break;
        }
    }
    Ok(Some(sent))
}
