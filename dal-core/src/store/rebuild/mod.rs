//! Rebuilding the index from staging and the tiers. It changes no container and deletes none.

mod carry;
mod claim;
mod compare;
mod describe;
mod erasures;
mod gather;
mod losses;
mod markers;
mod outcomes;
mod rebuilder;
mod reconcile;

use std::sync::Arc;

use futures::TryStreamExt;
use markers::Claims;
use rebuilder::{Medium, Rebuilder};
use serde::{Deserialize, Serialize};

use super::index::spaces::{
    IDENTITY, INDEX_VERSION, Identity, NODES, NodeEntry, SEARCH_ERA, STORE, TIERS,
};
use super::index::{Index, erased};
use super::lag;
use super::marker::Marker;
use super::parts::Parts;
use super::preserve::Inventory;
use super::staging::{Owner, Staging};
use super::tier::Tier;
use crate::backend::{Batch, IndexStore};
use crate::clock::Ids;
use crate::format::keys::staging::see_loose;
use crate::{Container, Error, NodeId, Observer, Result};

/// How to rebuild.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RebuildOptions {
    /// Raise the writer epoch on the tiers. That makes this store the writer and stops the old one.
    pub take_over: bool,
}

impl RebuildOptions {
    /// With [`take_over`](Self::take_over).
    pub fn take_over() -> Self {
        Self { take_over: true }
    }
}

/// What a rebuild found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rebuilt {
    /// Containers that were read.
    pub containers: u64,
    /// The objects in them.
    pub objects: u64,
    /// Damage, gaps, incomplete transactions and, in a drill, differences. Each was a warning.
    pub problems: u64,
    /// Tiers and containers that could not be looked at.
    pub unreachable: u64,
    /// Whether the store refuses writes until it takes over.
    pub read_only: bool,
}

pub(super) async fn in_place(
    staging: &Staging,
    backend: &Arc<dyn IndexStore>,
    tiers: &[Tier],
    ids: &Ids,
    options: RebuildOptions,
    observer: &Observer<Container>,
) -> Result<Rebuilt> {
    let owner = staging.owner().await?;
    let of_staging = owner.map(|owner| owner.store);
    let claims = Claims::of(tiers, of_staging).await;
    let store = claims.store(of_staging)?;
    backend.salvage().await?;
    let index = Index::new(backend.clone());
    let known = index.get(STORE, IDENTITY).await.ok().flatten();
    if let Some(known) = known.filter(|known| known.store != store || known.version > INDEX_VERSION)
    {
        return Err(Error::refused(format!(
            "the index is of store {} and version {}, not of store {store} and version {INDEX_VERSION}",
            known.store, known.version
        )));
    }

    // This store is the writer only if its staging or its index held the epoch that the tiers show.
    let on_tiers = claims.epoch();
    let held = owner.map(|owner| owner.epoch).max(known.map(|known| known.epoch)).unwrap_or(0);
    let mut epoch = if Some(held) >= on_tiers { held } else { 0 };
    let newest_epoch = on_tiers.unwrap_or(held).max(1);
    let markers = claims.mend(newest_epoch, &index, ids, observer).await?;
    let node = match owner {
        Some(owner) => owner.node,
        None => sole_node(&index).await?.unwrap_or_else(|| ids.next()),
    };
    let identity = Identity { store, version: INDEX_VERSION, epoch, rebuilding: true };
    let mut batch = Batch::durable().with(STORE.set(IDENTITY, &identity));
    let entry = index.get(NODES, node).await.ok().flatten().unwrap_or(NodeEntry::new(ids.now()));
    batch.changes.push(NODES.set(node, &entry));
    for (tier, marker) in &markers {
        let entry = index.get(TIERS, &tier.name).await?;
        let id =
            marker.as_ref().ok().map(|marker| marker.tier).or(entry.and_then(|entry| entry.id));
        batch.changes.push(TIERS.set(&tier.name, &tier.entry(id)));
    }
    index.apply(batch).await?;

    let uncovered = markers::uncover(&markers).await;
    let mut rebuilder = Rebuilder::new(&index, staging, ids, store, node, observer);
    rebuilder.run(&uncovered).await?;
    if rebuilder.has_unknown_loose_files().await? {
        // While anything lies aside, the sweep sets a loose file with no row aside too.
        staging.write_file(&see_loose(), futures::stream::empty()).await?;
    }
    if options.take_over {
        if markers.iter().all(|(_, marker)| marker.is_err()) {
            return Err(Error::unreachable("no tier is within reach to take over"));
        }
        epoch = held.max(newest_epoch) + 1;
        for (tier, marker) in
            markers.iter().filter_map(|(tier, marker)| Some((tier, marker.as_ref().ok()?)))
        {
            tier.write_marker(Marker::new(store, marker.tier, epoch))
                .await
                .map_err(|error| tier.blame(error))?;
        }
    }
    staging.set_owner(Owner { epoch, store, node }).await?;
    let marks: Vec<_> = staging.freed().await?.into_iter().map(|(mark, _)| mark).collect();
    staging.backend.remove(&marks).await?;
    let rebuilt = STORE.set(IDENTITY, &Identity { epoch, rebuilding: false, ..identity });
    let era = SEARCH_ERA.set("", &ids.next::<uuid::Uuid>().to_string());
    index.apply(Batch::durable().with(rebuilt).with(era).with(lag::forget())).await?;
    Ok(Rebuilt { read_only: epoch == 0, ..rebuilder.found })
}

/// Rebuilds into `scratch`, and compares.
pub(super) async fn drill(
    parts: &Parts,
    scratch: Arc<dyn IndexStore>,
    observer: &Observer<Container>,
) -> Result<Rebuilt> {
    scratch.prepare().await?;
    let scratch = Index::new(scratch);
    if !scratch.container_page(None, 1).await?.is_empty() {
        return Err(Error::invalid("the scratch index is not empty"));
    }
    parts.tiers.reload().await?;
    let tiers: Vec<_> =
        parts.tiers.media().iter().filter_map(|tier| tier.configured().ok().cloned()).collect();
    let store = parts.tiers.store;
    let claims = Claims::of(&tiers, Some(store)).await;
    claims.store(Some(store))?;
    let uncovered = markers::uncover(&claims.unmended()).await;
    let Parts { staging, ids, journal, .. } = parts;
    let mut rebuilder = Rebuilder::new(&scratch, staging, ids, store, journal.node, observer);
    rebuilder.is_drill = true;
    rebuilder.run(&uncovered).await?;
    rebuilder.compare_with(&parts.index).await?;
    Ok(Rebuilt { read_only: parts.tiers.epoch() == 0, ..rebuilder.found })
}

/// Blank staging beside an index with one node takes that node's place.
async fn sole_node(index: &Index) -> Result<Option<NodeId>> {
    let nodes: Vec<_> = index.scan(NODES, "").try_collect().await?;
    Ok(if let [(only, _)] = &nodes[..] { only.parse().ok() } else { None })
}

impl<'a> Rebuilder<'a> {
    async fn run(&mut self, markers: &'a [(Tier, Result<Marker>)]) -> Result<()> {
        for (tier, marker) in markers {
            let listed = async {
                Ok::<_, Error>(Medium {
                    tier,
                    id: marker.clone()?.tier,
                    inventory: Inventory::of(tier).await?,
                })
            };
            match listed.await {
                Ok(medium) => self.media.push(medium),
                Err(error) => self.unreachable(error),
            }
        }
        self.gather().await?;
        self.carry_strays().await?;
        let erased = erased::all(self.index).await?;
        erased::drop_all_rows(self.index, &erased).await?;
        self.reconcile().await?;
        self.settle_erasures(&erased).await
    }
}
