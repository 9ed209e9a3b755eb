//! `dal audit`

use dal_backends::config::Size;
use dal_core::{AuditLevel, AuditOptions, CheckResult, ContainerId, Finding, Findings, TierName};

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::{Output, Row, count, size};
use crate::terminal::Bar;

/// The damaged objects that are named for each copy. `--json` has them all.
const NAMES_SHOWN: usize = 20;

/// Read the copies that are due, longest unchecked first, and record the results
#[derive(clap::Args)]
pub(crate) struct Command {
    /// Also the copies that are not due, and what is in staging
    #[arg(long)]
    all: bool,
    /// Only this tier
    #[arg(long, value_name = "T")]
    tier: Option<TierName>,
    /// Only this container, due or not
    #[arg(long, value_name = "ID")]
    container: Option<ContainerId>,
    /// Check each copy's SHA-256, or each object's too
    #[arg(long, value_name = "container|object", default_value_t)]
    level: AuditLevel,
    /// Read at most this much, such as "500 GiB"
    #[arg(long, value_name = "SIZE")]
    budget: Option<Size>,
    /// Only say what would be read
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
        let found = store.audit(options, &output.observer(&bar.progress, show)).await?;

        let Findings { ok, damaged, incomplete, planned, postponed, bytes, .. } = found;
        if self.dry_run {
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
                "Due, and left for a later run by the budget: {}.",
                count(postponed, "copy")
            ));
        }
        Ok(Exit::of_findings(&found))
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
