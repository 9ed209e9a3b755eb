//! `dal verify`

use dal_core::{Finding, Name};
use serde::Serialize;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::lookup;
use crate::output::Row;
use crate::terminal::{self, Bar};
use crate::values::name_parser;

/// Check some objects against their SHA-256 now, and record the results
///
/// It reads every copy that is online, which leaves out cold storage. To check the whole store, use
/// `dal audit --all`.
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The objects' ids or names. If several objects have a name, the newest is meant
    #[arg(required = true, value_name = "ID", value_parser = name_parser())]
    ids: Vec<Name>,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let (store, bar, mut exit) = (context.open().await?, Bar::new("Verifying"), Exit::Done);
        let observer =
            context.output.observer(&bar.progress, |output, finding| output.row(&Line(finding)));
        for id in self.ids {
            let verify =
                async { store.verify(lookup::object(&store, &id).await?, &observer).await };
            let outcome = verify.await.inspect_err(|error| terminal::error(error));
            exit = exit.max(outcome.map_or(Exit::Failed, |findings| Exit::of_findings(&findings)));
        }
        if exit == Exit::Damage {
            context.output.line("Run `dal repair` to heal the damaged copies.");
        }
        Ok(exit)
    }
}

#[derive(Serialize)]
struct Line(Finding);

impl Row for Line {
    const HEADINGS: &[&str] = &["OBJECT", "TIER", "RESULT", "DETAIL"];

    fn cells(&self) -> Vec<String> {
        let Finding { object, tier, result, detail, .. } = &self.0;
        vec![
            object.unwrap_or_default().to_string(),
            tier.to_string(),
            result.unwrap_or_default().to_string(),
            detail.clone().unwrap_or_default(),
        ]
    }
}
