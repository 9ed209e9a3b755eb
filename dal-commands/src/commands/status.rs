//! `dal status`

use dal_core::ingest::LostFile;
use dal_core::operations::{GetStatus, ListLosses};
use dal_core::{Loss, Status, TierStatus};
use serde::Serialize;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::{Output, Row, count, size, time};
use crate::{monitor, terminal};

/// The most lost files that are listed. `dal ls --health lost` has them all.
const LISTED: usize = 20;

/// Show what the store holds, how safe it is, and what needs attention
#[derive(clap::Args)]
#[command(after_help = "Without --check, it exits with 0 whatever it finds.")]
pub(crate) struct Command {
    /// Print one line for a monitoring system. Exit with 3 if anything is damaged or lost.
    /// Otherwise exit with 4 if a tier is unreachable, the index needs a rebuild, or a preserve or
    /// an audit is overdue
    #[arg(long)]
    check: bool,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let (store, output) = (context.open().await?, &context.output);
        let status = store.run(GetStatus::new()).await?;
        let lost = match status.lost_objects {
            0 => Vec::new(),
            _ => store.run(ListLosses::new().limit(Some(LISTED))).await?,
        };
        if self.check {
            let (exit, line) = monitor::verdict(&status, &lost);
            output.value(&Checked { status: &status, check: &line });
            output.line(line);
            return Ok(exit);
        }
        output.value(&status);
        output.field(
            "Store",
            format_args!("{}{}", status.store, if status.read_only { " (read-only)" } else { "" }),
        );
        let holdings = [
            count(status.objects, "object"),
            size(status.bytes),
            count(status.containers, "container"),
        ];
        output.field("Holds", format_args!("{} ({}) in {}", holdings[0], holdings[1], holdings[2]));
        output.field("Health", health(&status));
        match status.unpreserved_objects {
            0 => output.field("Not preserved", "nothing"),
            objects => {
                let (objects, bytes) = (count(objects, "object"), size(status.unpreserved_bytes));
                output.field(
                    "Not preserved",
                    format_args!("{objects} ({bytes}): run `dal preserve`"),
                );
            }
        }
        if status.transactions > 0 {
            output.field(
                "Undecided",
                format_args!("{}: see `dal tx ls`", count(status.transactions, "transaction")),
            );
        }
        output.table(&status.tiers);
        show_protection(output, &status.tiers);
        if status.nodes.len() > 1 {
            output.table(&status.nodes);
        }
        output.table(&lost);
        output.flush();
        status.warnings.iter().for_each(terminal::warning);
        Ok(Exit::Done)
    }
}

/// A line for each tier that tells of its versioning or its locks.
pub(super) fn show_protection<'a>(
    output: &Output,
    tiers: impl IntoIterator<Item = &'a TierStatus>,
) {
    for tier in tiers {
        if let Some(words) = tier.protection_in_words() {
            output.line(format_args!("On tier {}, {words}.", tier.name));
        }
    }
}

#[derive(Serialize)]
struct Checked<'a> {
    #[serde(flatten)]
    status: &'a Status,
    /// The line for people.
    check: &'a str,
}

fn health(status: &Status) -> String {
    let Status { staged_objects, at_risk_objects, lost_objects, .. } = status;
    let accepted = match status.accepted_losses {
        0 => String::new(),
        accepted => format!(" ({accepted} accepted)"),
    };
    let safe = status.safe_objects();
    format!(
        "{safe} safe, {staged_objects} staged, {at_risk_objects} at risk, {lost_objects} lost{accepted}"
    )
}

impl Row for LostFile {
    const HEADINGS: &[&str] = &["LOST OBJECT", "ACCEPTED", "ITEM", "NAME"];

    fn cells(&self) -> Vec<String> {
        let Loss { object, accepted, .. } = &self.loss;
        let (item, name) = match &self.item {
            Some(place) => (place.name.clone(), place.path.clone()),
            None => ("-".into(), object.name.to_string()),
        };
        let accepted = accepted.as_ref().map_or("no".into(), |word| time(word.time));
        vec![object.id.to_string(), accepted, item, name]
    }
}

impl Row for TierStatus {
    const HEADINGS: &[&str] =
        &["TIER", "ROLE", "STATE", "COPIES", "SIZE", "OLDEST CHECK", "LOCATION"];

    fn cells(&self) -> Vec<String> {
        let state = match self {
            Self { reachable: false, .. } => "unreachable",
            Self { damaged: 1.., .. } => "damaged",
            Self { lacking: 1.., .. } => "incomplete",
            _ => "ok",
        };
        let oldest = self.oldest_check.map_or("-".into(), time);
        [
            self.name.as_str(),
            self.role.as_str(),
            state,
            &self.copies.to_string(),
            &size(self.bytes),
            &oldest,
            &self.location,
        ]
        .map(Into::into)
        .into()
    }
}
