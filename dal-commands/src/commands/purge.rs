//! `dal purge`

use dal_core::operations::{Purge, Stat};
use dal_core::{Error, ErrorKind, ObjectId, PurgeOutcome};

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::{Row, time};
use crate::terminal::{self, Bar};

/// Remove objects from staging and every tier, for good, and leave a tombstone
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The objects
    #[arg(required = true, value_name = "ID")]
    ids: Vec<ObjectId>,
    /// Why. It is kept for ever, so leave out what must not be
    #[arg(long, value_name = "TEXT")]
    reason: String,
    /// Confirm that this cannot be undone
    #[arg(long)]
    yes: bool,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let store = context.open().await?;
        if !self.yes {
            for &id in &self.ids {
                terminal::note(format_args!(
                    "Would purge {} ({id})",
                    store.run(Stat::new(id)).await?.object.name
                ));
            }
            return Err(Error::new(
                ErrorKind::Refused,
                "a purge cannot be undone: add --yes to go ahead",
            )
            .into());
        }
        let bar = Bar::new("Purging");
        let observer =
            context.output.observer(&bar.progress, |output, outcome| output.row(&outcome));
        if store.run_with(Purge::new(self.ids, self.reason), &observer).await?.pending == 0 {
            return Ok(Exit::Done);
        }
        terminal::warning(
            "copies are still pending deletion: run `dal preserve` or this purge again once their tiers are back, and any lock has ended",
        );
        Ok(Exit::Incomplete)
    }
}

impl Row for PurgeOutcome {
    const HEADINGS: &[&str] = &["ID", "PURGED", "COPIES"];

    fn cells(&self) -> Vec<String> {
        let pending: Vec<_> = self.pending.iter().map(|tier| tier.as_str()).collect();
        let lock = match self.locked_until {
            Some(until) => format!(", locked until {}", time(until)),
            None if self.locked.is_empty() => String::new(),
            None => ", locked with no known end".into(),
        };
        let copies = if pending.is_empty() {
            "all deleted".into()
        } else {
            format!("pending on {}{lock}", pending.join(", "))
        };
        vec![self.tombstone.id.to_string(), time(self.tombstone.time), copies]
    }
}
