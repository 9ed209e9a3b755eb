//! The kinds of long work, and what each does.

use std::{collections::BTreeMap, sync::Arc};

use dal_backends::redb::RedbIndex;
use dal_core::{
    AuditOptions, ErrorKind, NodeId, ObjectId, Observer, PreserveOptions, PurgeOutcome, Result,
    RetireOptions, TierName,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::run::Run;
use crate::Role;
use crate::http::Acting;

/// Long work. Each kind does what the method of [`Store`](dal_core::Store) with its name does.
#[derive(Clone, Debug, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(tag = "kind", rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Task {
    /// Preserves what is in this node's staging.
    Preserve {
        /// Leave the containers open that are neither full nor past a closing time.
        #[serde(default)]
        only_due: bool,
    },
    /// Reads copies, and records the results.
    Audit(AuditOptions),
    /// Heals copies, and fills new tiers.
    Repair {
        /// Only say what would be written.
        #[serde(default)]
        dry_run: bool,
    },
    /// Gives up lost objects or containers.
    AcceptLoss {
        /// The objects or containers.
        ids: Vec<uuid::Uuid>,
        /// Why.
        reason: String,
    },
    /// Removes objects for good.
    Purge {
        /// The objects.
        ids: Vec<ObjectId>,
        /// Why.
        reason: String,
    },
    /// Reads the configuration again, and takes a tier into use.
    AddTier {
        /// The tier.
        tier: TierName,
    },
    /// Reads the configuration again, and accepts another medium in a tier's place.
    ReplaceTier {
        /// The tier.
        tier: TierName,
    },
    /// Takes a tier out of use.
    RetireTier {
        /// The tier.
        tier: TierName,
        /// Read none of the copies that the store will rely on.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        no_verify: bool,
    },
    /// Rebuilds a scratch index, and compares it with the live one.
    CheckRebuild,
    /// Brings the DIP area in line with today's rights.
    Publish,
    /// Gives up another node.
    ForgetNode {
        /// The node.
        node: NodeId,
    },
}

impl Task {
    pub(crate) fn kind(&self) -> String {
        json!(self)["kind"].as_str().unwrap_or_default().into()
    }

    pub(crate) fn role(&self) -> Role {
        if matches!(self, Self::Preserve { .. } | Self::Publish) {
            Role::Write
        } else {
            Role::Admin
        }
    }

    /// Tasks of one lane wait for each other.
    pub(super) fn lane(&self) -> usize {
        match self {
            Self::Preserve { .. } => 0,
            Self::Audit(AuditOptions { dry_run: false, .. }) => 1,
            Self::Audit(_) | Self::Repair { dry_run: true } => 2,
            Self::Publish => 3,
            _ => 4,
        }
    }

    pub(super) async fn carry_out(self, acting: &Acting, run: &Arc<Run>) -> Result<Value> {
        let (app, store) = (&acting.app, acting.store());
        if matches!(self, Self::AddTier { .. } | Self::ReplaceTier { .. }) {
            app.repository.reload_tiers().await?;
        }
        Ok(match self {
            Self::Preserve { only_due } => {
                let mut options = PreserveOptions::default();
                options.only_due = only_due;
                json!(store.preserve_with(options, &run.observer()).await?)
            }
            Self::Audit(options) => json!(store.audit(options, &run.observer()).await?),
            Self::Repair { dry_run: true } => json!(store.plan_repair(&run.observer()).await?),
            Self::Repair { dry_run: false } => json!(store.repair(&run.observer()).await?),
            Self::AcceptLoss { ids, reason } => {
                json!(store.accept_loss(&ids, &reason, &run.observer()).await?)
            }
            Self::Purge { ids, reason } => {
                json!({ "pending": purge(acting, ids, &reason, &run.observer()).await? })
            }
            Self::AddTier { tier } => json!(store.add_tier(&tier).await?),
            Self::ReplaceTier { tier } => json!(store.replace_tier(&tier).await?),
            Self::RetireTier { tier, no_verify } => {
                let mut options = RetireOptions::default();
                options.no_verify = no_verify;
                json!(store.retire_tier_with(&tier, options, &run.observer()).await?)
            }
            Self::CheckRebuild => {
                // Beside the real index, since the system's temporary folder may be small.
                let beside =
                    app.folder.as_ref().and_then(|folder| tempfile::tempdir_in(folder).ok());
                let scratch = beside.map_or_else(tempfile::tempdir, Ok)?;
                let index = Arc::new(RedbIndex::new(scratch.path().join("index.redb")));
                json!(store.check_rebuild(index, &run.observer()).await?)
            }
            Self::Publish => json!(acting.ingest()?.publish(&run.observer()).await?),
            Self::ForgetNode { node } => {
                json!({ "objects": store.forget_node(node, &run.observer()).await? })
            }
        })
    }
}

/// Each object that is still in a node's staging is purged by that node.
async fn purge(
    acting: &Acting,
    ids: Vec<ObjectId>,
    reason: &str,
    observer: &Observer<PurgeOutcome>,
) -> Result<u64> {
    let (store, mut by_node) = (acting.store(), BTreeMap::<_, Vec<_>>::new());
    for id in ids {
        let holder = match store.stat(id).await {
            Ok(info) if info.state < dal_core::ContainerState::Preserved => {
                store.container(info.object.container).await?.node
            }
            Err(error) if !error.is(ErrorKind::Purged) => return Err(error),
            _ => store.node(),
        };
        let is_peer = holder != store.node() && store.node_url(holder).await?.is_some();
        by_node.entry(is_peer.then_some(holder)).or_default().push(id);
    }
    let mut pending = 0;
    for (node, ids) in by_node {
        pending += match node {
            Some(node) => {
                acting
                    .app
                    .peers
                    .client(node, &acting.caller)
                    .await?
                    .purge(&ids, reason, observer)
                    .await?
            }
            None if let Ok(ingest) = acting.ingest() => {
                ingest.purge(&ids, reason, observer).await?
            }
            None => store.purge(&ids, reason, observer).await?,
        };
    }
    Ok(pending)
}
