//! `dal dip`

use std::path::PathBuf;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::files::extract;
use crate::output::count;
use crate::terminal::Bar;

/// Write an item's current files to a folder: its DIP, or dissemination information package
///
/// The folder is a BagIt bag with the newest version of each file. Where a file was converted at
/// ingest, the bag has the converted file instead of the original.
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The item, given by its id, its name, CONTRACTOR/NAME, or a persistent identifier in its
    /// description, such as a DOI or a URN
    item: String,
    /// The folder to write, which must be new or empty. It is filled completely or not at all
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Write the item as it was just after the package with this number was added
    #[arg(long, value_name = "N")]
    package: Option<u32>,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let (target, output, bar) = (context.open().await?, &context.output, Bar::new("Reading"));
        let item = crate::lookup::item(&target, &self.item).await?;
        let tar =
            target.dip_tar(item, self.package, &output.observer(&bar.progress, |_, ()| ())).await?;
        let files = extract::bag(tar, &self.output, &bar.progress).await?;
        output.value(&serde_json::json!({ "item": item, "files": files }));
        output.line(format_args!(
            "Wrote a bag of {} to {}.",
            count(files, "file"),
            self.output.display()
        ));
        Ok(Exit::Done)
    }
}
