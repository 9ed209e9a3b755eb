//! `dal purge`

use dal_core::operations::{NameHistory, Purge, Stat};
use dal_core::{Error, ErrorKind, Name, ObjectId, PurgeOutcome, Result};

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::{Row, time};
use crate::target::Target;
use crate::terminal::{self, Bar};
use crate::values::name_parser;

/// Destroy objects in staging and on every tier. This cannot be undone
///
/// A record, called a tombstone, keeps each object's id and who purged it, when and why. To hide a
/// file and keep its content, use `dal rm`. To destroy a whole item, use `dal item purge`.
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The objects' ids or names. If a name has several versions, give their ids, from
    /// `dal history`
    #[arg(required = true, value_name = "ID", value_parser = name_parser())]
    ids: Vec<Name>,
    /// The reason for the purge. It stays on record for ever, so leave out anything confidential
    #[arg(long, value_name = "TEXT")]
    reason: String,
    /// Really purge, which cannot be undone. Without this flag, the command only says what it would
    /// purge
    #[arg(long)]
    yes: bool,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let store = context.open().await?;
        let mut ids = Vec::new();
        for text in &self.ids {
            ids.push(only_object(&store, text).await?);
        }
        if !self.yes {
            for &id in &ids {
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
        if store.run_with(Purge::new(ids, self.reason), &observer).await?.pending == 0 {
            return Ok(Exit::Done);
        }
        terminal::warning(
            "copies are still pending deletion: run `dal preserve` or this purge again once their tiers can be reached and any retention lock has ended",
        );
        Ok(Exit::Incomplete)
    }
}

/// A purge of a name's newest object would bring the one before it to light, so that is not guessed.
async fn only_object(store: &Target, text: &Name) -> Result<ObjectId> {
    if let Ok(id) = text.as_str().parse() {
        return Ok(id);
    }
    let history = store.run(NameHistory::new(text.clone())).await?;
    let ids: Vec<_> =
        history.iter().filter(|event| event.kind == "put").map(|event| event.id).collect();
    if let [only] = ids[..] {
        return Ok(only);
    }
    let message = format!(
        "{text} has {} objects: give the ids of those to purge, from `dal history`",
        ids.len()
    );
    Err(Error::new(ErrorKind::Refused, message))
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
