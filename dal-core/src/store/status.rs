//! The store's health at a glance.

use std::collections::BTreeMap;

use bytesize::ByteSize;
use futures::future::BoxFuture;
use futures::future::join_all;
use serde::{Deserialize, Serialize};

use super::index::damage;
use super::nodes::{self, Node};
use super::parts::Parts;
use super::tally::Tally;
use super::tiers::TierInUse;
use super::{lag, preserve};
use crate::format::keys::staging::{ASIDE, see_loose};
use crate::{NodeId, Result, StoreId, TierStatus};

/// How long a tier has to answer before it is shown as unreachable.
const PATIENCE: std::time::Duration = std::time::Duration::from_secs(10);

/// What a store holds, and how safe it is.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Status {
    /// The store.
    pub store: StoreId,
    /// The node that answers.
    pub node: NodeId,
    /// Whether it refuses writes, since another store is the writer.
    pub read_only: bool,
    /// Whether staging or a tier holds what the index has not seen, so that these figures are
    /// too low until a rebuild.
    #[serde(default)]
    pub index_behind: bool,
    /// Whether this node's staging is blank, as when it is not mounted.
    #[serde(default)]
    pub staging_unreachable: bool,
    /// Committed objects.
    pub objects: u64,
    /// The sum of their sizes.
    pub bytes: u64,
    /// Containers, not counting superseded ones.
    pub containers: u64,
    /// Committed objects whose container is not preserved yet.
    pub unpreserved_objects: u64,
    /// The sum of their sizes.
    pub unpreserved_bytes: u64,
    /// Whether any of them has waited too long: a day, or an hour past its container's closing time.
    #[serde(default)]
    pub preserve_overdue: bool,
    /// Committed objects that are intact, and not yet on enough tiers.
    #[serde(default)]
    pub staged_objects: u64,
    /// Committed objects of which no intact bytes are known.
    #[serde(default)]
    pub lost_objects: u64,
    /// Those of them that a person has given up.
    #[serde(default)]
    pub accepted_losses: u64,
    /// Committed objects that are intact on too few tiers, or only in pieces.
    #[serde(default)]
    pub at_risk_objects: u64,
    /// Containers that another names as the one before it, and that no rebuild has found. What they held is not known.
    #[serde(default)]
    pub gaps: u64,
    /// Transactions that are open or prepared.
    pub transactions: u64,
    /// The tiers in use.
    pub tiers: Vec<TierStatus>,
    /// The nodes, and what each has not preserved yet.
    pub nodes: Vec<Node>,
    /// What needs attention, each with its next step.
    pub warnings: Vec<String>,
}

impl Status {
    /// Committed objects that are intact on as many preservation tiers as the store requires.
    pub fn safe_objects(&self) -> u64 {
        self.objects.saturating_sub(self.staged_objects + self.at_risk_objects + self.lost_objects)
    }

    /// Lost objects that nobody has given up.
    pub fn open_losses(&self) -> u64 {
        self.lost_objects.saturating_sub(self.accepted_losses)
    }
}

pub(super) fn gather(parts: &Parts) -> BoxFuture<'_, Result<Status>> {
    Box::pin(async move {
        let Parts { index, tiers, staging, .. } = parts;
        let mut status =
            Status { store: tiers.store, node: parts.journal.node, ..Status::default() };
        tiers.reload().await?;
        let in_use = tiers.in_use();
        let answers =
            join_all(in_use.iter().map(|tier| tokio::time::timeout(PATIENCE, tiers.reach(tier))))
                .await;
        let mut reachable = Vec::new();
        for (tier, answer) in in_use.iter().zip(answers) {
            let silent = |_| Some(format!("tier {} is unreachable: it does not answer", tier.name));
            let fault =
                answer.map_or_else(silent, |reached| reached.err().map(|error| error.to_string()));
            status.tiers.push(TierStatus::new(tier, fault.is_none()));
            reachable.extend(fault.is_none().then(|| tier.clone()));
            status.warnings.extend(fault);
        }
        let ask = async |tier: &TierInUse| {
            tokio::time::timeout(PATIENCE, tier.configured().ok()?.protection()).await.ok()
        };
        for (tier, own) in in_use.iter().zip(&mut status.tiers).filter(|(_, own)| own.reachable) {
            own.protection = ask(tier).await.unwrap_or_default();
        }
        status.staging_unreachable = parts.staging_fault.is_some();
        status.read_only = tiers.epoch() == 0;
        status.warnings.extend(
            tiers
                .require_writer()
                .err()
                .or(parts.staging_fault.clone())
                .map(|error| error.to_string()),
        );

        let now = parts.ids.now();
        let Tally { containers, objects, bytes, staged, unseen, census, recent } =
            Tally::take(parts, &in_use, &mut status.tiers, now).await?;
        status.containers = containers;
        status.objects = objects;
        status.bytes = bytes;
        (status.lost_objects, status.accepted_losses) = (census.lost, census.accepted);
        status.at_risk_objects = census.at_risk;
        status.warnings.splice(0..0, census.warnings());
        for id in unseen {
            if index.container(id).await?.is_none() && !damage::is_given_up(index, id).await? {
                status.gaps += 1;
                status.warnings.push(format!(
                "container {id} was on no tier when the index was built, and what it held is not known. Put a copy \
                 of it back and run `dal rebuild`, or give it up with `dal repair --accept-loss {id} --reason TEXT --yes`"
            ));
            }
        }
        let lag = match lag::noted(index).await? {
            Some(noted) => Some(noted),
            None => lag::look(index, tiers, reachable, &recent).await?,
        };
        status.index_behind = lag.is_some();
        status.warnings.extend(lag.map(|lag| lag.to_string()));
        for node in nodes::describe(index, &staged).await? {
            status.unpreserved_objects += node.unpreserved_objects;
            status.unpreserved_bytes += node.unpreserved_bytes;
            match (node.joined, node.unpreserved_objects) {
            (Some(_), _) => status.nodes.push(node),
            (None, 0) => {}
            (None, lost) => status.warnings.push(format!(
                "node {id} was given up, and only it held objects: {lost}. Bring its staging back, or see `dal ls --health lost`",
                id = node.id
            )),
        }
        }
        status.staged_objects =
            status.unpreserved_objects.saturating_sub(census.otherwise_in_staging);
        status.objects += status.unpreserved_objects;
        status.bytes += status.unpreserved_bytes;
        let late: Vec<_> =
            staged.iter().filter(|row| parts.settings.is_overdue(row.id, now)).cloned().collect();
        if !late.is_empty() {
            let nodes = nodes::describe(index, &late).await?;
            status.preserve_overdue = nodes.iter().any(|node| node.unpreserved_objects > 0);
        }
        status.transactions = parts.transactions.undecided().await?.len() as u64;

        let files = staging.containers().await?;
        let staged_here =
            staged.iter().filter(|row| row.node == parts.journal.node).map(|row| row.id);
        for id in staged_here.collect::<Vec<_>>().into_iter().filter(|id| !files.contains_key(id)) {
            if index.known_container(id).await?.is_staged() {
                status
                .warnings
                .push(format!("container {id} is missing from staging: put it back, or give it up with `dal repair --accept-loss {id} --reason TEXT --yes`"));
            }
        }
        let tangled = preserve::tangled(index).await?.len();
        if tangled > 0 {
            let warning =
                format!("containers that wait for a merge or a purge to be finished: {tangled}");
            status.warnings.push(format!("{warning}. Run `dal preserve`"));
        }
        if super::index::erased::is_owed(index).await? {
            let warning = "a purge is not finished, since metadata of what was purged is still stored. Run `dal preserve`";
            status.warnings.push(warning.into());
        }
        if status.preserve_overdue {
            status
                .warnings
                .push("objects have waited too long in staging. Run `dal preserve`".into());
        }
        for entry in staging.list(ASIDE).await? {
            let (key, size) = (entry.key, ByteSize(entry.size));
            status.warnings.push(match key == see_loose() {
            true => format!(
                "staging has loose files that no record accounts for, and `dal preserve` moves them \
                 beside {key}: look at them there, then delete them and it"
            ),
            false => format!(
                "staging keeps {size} that no record accounts for in {key}: look at it, then delete it"
            ),
        });
        }
        for (tier, own) in in_use.iter().zip(&mut status.tiers) {
            own.note_locks(index, tier, now).await?;
        }
        status.warnings.extend(status.tiers.iter().flat_map(TierStatus::warnings));
        let unused = tiers.unused().map(|tier| tier.name);
        status.warnings.extend(unused.map(|name| {
            format!(
                "tier {name} is configured but not in use: run `dal tier add {name}`, or remove it"
            )
        }));
        status.warnings.extend(shared_media(&in_use));
        Ok(status)
    })
}

/// Warns of tiers that would be lost together.
fn shared_media(tiers: &[std::sync::Arc<TierInUse>]) -> Vec<String> {
    const ONE_DISK: &str =
        "share a disk, and would be lost together: put each on a medium of its own";
    const ONE_MARKER: &str = "are one and the same, and count once: put each on a medium of its \
                              own, or run `dal repair` if one is a copy of the other";
    let mut groups: BTreeMap<_, Vec<&str>> = BTreeMap::new();
    for tier in tiers {
        let disk = tier.description.device.clone().map(|device| (device, ONE_DISK));
        let medium = (tier.id != Default::default()).then(|| (tier.id.to_string(), ONE_MARKER));
        for key in disk.into_iter().chain(medium) {
            groups.entry(key).or_default().push(tier.name.as_str());
        }
    }
    let shared = groups.into_iter().filter(|(_, names)| names.len() > 1);
    shared.map(|((_, fault), names)| format!("tiers {} {fault}", listed(&names))).collect()
}

fn listed(names: &[&str]) -> String {
    match names {
        [others @ .., last] if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => names.concat(),
    }
}
