//! `dal aip`

use std::path::PathBuf;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::files::save;
use crate::terminal::Bar;

/// Write a package as a tar, which holds a BagIt bag and is the same each time
#[derive(clap::Args)]
pub(crate) struct Command {
    /// Its address, as `dal item show` gives it
    address: String,
    /// The file to write, or "-". It appears whole or not at all
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let (target, output, bar) = (context.open().await?, &context.output, Bar::new("Reading"));
        let tar =
            target.aip_tar(&self.address, &output.observer(&bar.progress, |_, ()| ())).await?;
        if save::to_file_or_stdout(tar, Some(&self.output), &bar.progress).await? {
            output.value(&serde_json::json!({ "aip": self.address, "size": bar.progress.done() }));
        }
        Ok(Exit::Done)
    }
}
