//! `dal audit`

use std::collections::BTreeMap;
use std::sync::Arc;

use dal_backends::config::Size;
use dal_core::{AuditLevel, AuditOptions, CheckResult, ContainerId, Finding, Findings, TierName};
use parking_lot::Mutex;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::{Output, Row, count, size};
use crate::terminal::Bar;

/// The damaged objects that are named for each copy. `--json` has them all.
const NAMES_SHOWN: usize = 20;

/// Check the copies on the tiers against their checksums, and record the results
///
/// It reads the copies that are due, starting with those unchecked for longest. A copy is due 90
/// days after its last check, unless dal.toml sets another interval. An audit changes no copy: if
/// it finds damage, run `dal repair`.
#[derive(clap::Args)]
pub(crate) struct Command {
    /// Also check the copies that are not due yet, and what is in staging
    #[arg(long)]
    all: bool,
    /// Check only the copies on this tier
    #[arg(long, value_name = "T")]
    tier: Option<TierName>,
    /// Check only this container, whether or not it is due
    #[arg(long, value_name = "ID")]
    container: Option<ContainerId>,
    /// How closely to check. "container" compares the SHA-256 of each copy as a whole, and "object"
    /// also compares that of every object in it
    #[arg(long, value_name = "container|object", default_value_t)]
    level: AuditLevel,
    /// Read at most this much, such as "500 GiB", and leave the rest for a later run
    #[arg(long, value_name = "SIZE")]
    budget: Option<Size>,
    /// Check nothing, and show what the audit would take on each tier: the requests, the restores
    /// from cold storage and the bytes
    #[arg(long)]
    dry_run: bool,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let mut options = AuditOptions::default();
        (options.all, options.tier, options.container) = (self.all, self.tier, self.container);
        (options.level, options.budget, options.dry_run) =
            (self.level, self.budget.map(|size| size.0), self.dry_run);
        let (store, output, bar) = (context.open().await?, &context.output, Bar::new("Auditing"));
        let bills = Arc::new(Mutex::new(BTreeMap::new()));
        let adding = bills.clone();
        let observer = output.observer(&bar.progress, move |output, finding| {
            Bill::add(&mut adding.lock(), &finding);
            show(output, finding);
        });
        let found = store.run_with(options, &observer).await?;

        let Findings { ok, damaged, incomplete, planned, postponed, bytes, .. } = found;
        if self.dry_run {
            output.table(&Vec::from_iter(std::mem::take(&mut *bills.lock()).into_values()));
            output.line(format_args!(
                "Would read {}: {} ({bytes} bytes).",
                count(planned, "copy"),
                size(bytes)
            ));
        } else if ok + damaged + incomplete + postponed == 0 {
            output.line(match self.all {
                true => "There is no copy to check yet.",
                false => "No copy is due. `dal audit --all` checks them anyway.",
            });
        } else {
            output.line(format_args!(
                "Read {}: {ok} ok, {damaged} damaged, {incomplete} not checked.",
                size(bytes)
            ));
        }
        if postponed > 0 {
            output.line(format_args!(
                "Left {} for a later run, because of a limit on reading or of earlier failures.",
                count(postponed, "copy")
            ));
        }
        Ok(Exit::of_findings(&found))
    }
}

/// What a dry run foretells for one tier.
#[derive(Default, serde::Serialize)]
struct Bill {
    tier: String,
    copies: u64,
    requests: u64,
    restores: u64,
    bytes: u64,
}

impl Bill {
    fn add(bills: &mut BTreeMap<TierName, Self>, finding: &Finding) {
        if finding.result.is_none() {
            let bill = bills.entry(finding.tier.clone()).or_default();
            bill.tier = finding.tier.to_string();
            bill.copies += 1;
            bill.requests += finding.requests.unwrap_or(0);
            bill.restores += finding.restores.unwrap_or(0);
            bill.bytes += finding.bytes;
        }
    }
}

impl Row for Bill {
    const HEADINGS: &[&str] = &["TIER", "COPIES", "REQUESTS", "RESTORES", "BYTES"];

    fn cells(&self) -> Vec<String> {
        let Self { tier, copies, requests, restores, bytes } = self;
        let bytes = format!("{bytes} ({})", size(*bytes));
        vec![
            tier.clone(),
            copies.to_string(),
            format!("about {requests}"),
            restores.to_string(),
            bytes,
        ]
    }
}

/// Prints a finding, and under it the objects that it names.
pub(super) fn show(output: &Output, finding: Finding) {
    output.row(&finding);
    for (id, name) in finding.objects.iter().zip(&finding.names).take(NAMES_SHOWN) {
        output.field(&format!("  {id}"), name);
    }
    if let Some(more @ 1..) = finding.objects.len().checked_sub(NAMES_SHOWN) {
        output.field("", format_args!("and {more} more"));
    }
}

impl Row for Finding {
    const HEADINGS: &[&str] = &["CONTAINER", "COPY"];

    fn cells(&self) -> Vec<String> {
        let result = self.result.map_or("due", CheckResult::as_str);
        let detail = self.detail.clone().unwrap_or_else(|| size(self.bytes));
        vec![self.container.to_string(), format!("{}: {result} ({detail})", self.tier)]
    }
}
