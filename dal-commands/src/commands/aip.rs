//! `dal aip`

use std::path::PathBuf;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::files::save;
use crate::terminal::Bar;

/// Write one package of an item as a tar file: its AIP, or archival information package
///
/// The tar holds a BagIt bag with the files of that one deposit and their metadata. To get the
/// item's current files from all of its packages, use `dal dip`.
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The package's address, from the AIP column of `dal item show`
    address: String,
    /// The file to write, or "-" for standard output. The file appears only once it is complete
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
