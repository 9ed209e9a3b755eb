//! `dal publish`

use dal_core::ingest::Publication;
use dal_core::operations::Publish;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::{Row, time};
use crate::terminal::Bar;

/// Update the DIP area, the folder of published items, to match each item's rights
///
/// It publishes the items whose embargo has ended, and takes down what may no longer be published.
/// A server does this by itself. To change who may see an item, use `dal item publish` or
/// `dal item withdraw`.
#[derive(clap::Args)]
pub(crate) struct Command {}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let (target, output, bar) =
            (context.open().await?, &context.output, Bar::new("Publishing"));
        let run = target
            .run_with(
                Publish::new(),
                &output.observer(&bar.progress, |output, change| output.row(&change)),
            )
            .await?;
        if run.changes + run.failed == 0 {
            output.line("Nothing had to change: the DIP area is in line with the items' rights.");
        }
        run.next
            .into_iter()
            .for_each(|next| output.line(format_args!("The next embargo ends at {}.", time(next))));
        Ok(if run.failed > 0 { Exit::Failed } else { Exit::Done })
    }
}

impl Row for Publication {
    const HEADINGS: &[&str] = &["CHANGE", "FOLDER"];

    fn cells(&self) -> Vec<String> {
        vec![self.change.clone(), self.folder.clone()]
    }
}
