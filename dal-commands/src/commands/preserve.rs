//! `dal preserve`

use dal_core::Container;
use dal_core::operations::Preserve;
use serde::Serialize;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::{Output, Row, count, size};
use crate::target::Target;
use crate::terminal::Bar;

/// Copy everything that waits in staging to the tiers, and verify each copy
///
/// It seals the open containers, so that they never change again, copies them to every tier, and
/// reads each copy back. A container leaves staging only once enough copies are verified.
#[derive(clap::Args)]
pub(crate) struct Command {}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        preserve(&context.open().await?, &context.output, |output, row| {
            output.row(&Line { container: row.id, row })
        })
        .await
    }
}

/// Preserves, with a progress bar and a closing line.
pub(super) async fn preserve(
    store: &Target,
    output: &Output,
    each: fn(&Output, Container),
) -> Outcome {
    let bar = Bar::new("Preserving");
    let done = store.run_with(Preserve::new(), &output.observer(&bar.progress, each)).await?;
    match done.containers {
        0 => output.line("There was nothing to preserve."),
        containers => {
            let (objects, containers) =
                (count(done.objects, "object"), count(containers, "container"));
            output
                .line(format_args!("Preserved {objects} ({}) in {containers}.", size(done.bytes)));
        }
    }
    if done.waiting > 0 {
        output.line(format_args!(
            "Waiting in staging for a transaction: {}. See `dal tx ls`.",
            count(done.waiting, "container")
        ));
    }
    Ok(Exit::Done)
}

/// A container, with its id also under the name that the other reports use.
#[derive(Serialize)]
pub(super) struct Line {
    pub(super) container: dal_core::ContainerId,
    #[serde(flatten)]
    pub(super) row: Container,
}

impl Row for Line {
    const HEADINGS: &[&str] = Container::HEADINGS;

    fn cells(&self) -> Vec<String> {
        self.row.cells()
    }
}
