//! `dal dip`

use std::path::PathBuf;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::files::extract;
use crate::output::count;
use crate::terminal::Bar;

/// Write an item's files as a BagIt bag: the newest at each path, and conversions for their sources
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The item's id, its name, CONTRACTOR/NAME, or a persistent identifier that it has
    item: String,
    /// The bag's folder, which must be new or empty. It is filled whole or not at all
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// The item as it was with this package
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
