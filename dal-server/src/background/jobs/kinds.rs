//! The operations that run as jobs. A line here gives one its job, its OpenAPI schema and its client.

use dal_core::AuditOptions;
use dal_core::ingest::IdentifyOptions;
use dal_core::operations::{
    AcceptLoss, AddTier, CheckRebuild, ForgetNode, Preserve, Publish, Purge, PurgeItem, Repair,
    ReplaceTier, RetireTier,
};

use super::purge::on_each_node;
use super::task::{Kind, Lane, Task, jobs};
use crate::Role::{Admin, Write};

jobs! {
    "preserve", Write => Preserve, |_| Lane::Preserve;
    "audit", Admin => AuditOptions, |audit| if audit.dry_run { Lane::DryRun } else { Lane::Audit };
    "repair", Admin => Repair, |repair| if repair.dry_run { Lane::DryRun } else { Lane::Change };
    "accept_loss", Admin => AcceptLoss, |_| Lane::Change;
    "purge", Admin => Purge, |_| Lane::Change, on_each_node;
    "purge_item", Admin => PurgeItem, |_| Lane::Change;
    "add_tier", Admin => AddTier, |_| Lane::Change;
    "replace_tier", Admin => ReplaceTier, |_| Lane::Change;
    "retire_tier", Admin => RetireTier, |_| Lane::Change;
    "check_rebuild", Admin => CheckRebuild, |_| Lane::Change;
    "publish", Write => Publish, |_| Lane::Publish;
    "identify", Admin => IdentifyOptions, |_| Lane::Identify;
    "forget_node", Admin => ForgetNode, |_| Lane::Change;
}
