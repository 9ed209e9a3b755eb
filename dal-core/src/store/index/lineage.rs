//! Which containers took over from which, where two histories have met.

use std::collections::BTreeSet;

use futures::TryStreamExt;

use super::{Index, spaces::Space};
use crate::backend::Change;
use crate::{Container, ContainerId, ContainerState, Result};

/// By id: the containers that hold what they should not, since another history has moved or purged
/// it, or has filled the same id otherwise, or since a purge has erased one of their facts. Each is rewritten.
/// The mark stays until its copies are gone.
pub(crate) const TANGLED: Space<ContainerId> = Space::new("tangled");

/// By `<id>/<new id>`: a rebuild has copied the extra records of a staged file to that container.
const CARRIED: Space<ContainerId> = Space::new("carried");

pub(crate) async fn is_tangled(index: &Index, id: ContainerId) -> Result<bool> {
    Ok(index.get(TANGLED, id).await?.is_some())
}

pub(crate) fn carried(from: ContainerId, to: ContainerId) -> Change {
    CARRIED.set(format_args!("{from}/{to}"), &to)
}

/// The current containers that replace `id`, or have its extra records. It reads every row.
pub(crate) async fn heirs(index: &Index, id: ContainerId) -> Result<Vec<Container>> {
    let carriers: BTreeSet<_> = index.scan(CARRIED, id).map_ok(|(_, to)| to).try_collect().await?;
    let inherits = |old: &ContainerId| *old == id || carriers.contains(old);
    let (mut rows, mut heirs) = (index.containers(), Vec::new());
    while let Some(row) = rows.try_next().await? {
        let is_related = carriers.contains(&row.id) || row.supersedes.iter().any(inherits);
        if is_related && row.state != ContainerState::Superseded {
            heirs.push(row);
        }
    }
    Ok(heirs)
}
