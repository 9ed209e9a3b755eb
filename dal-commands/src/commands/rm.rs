//! `dal rm`

use dal_core::Name;
use dal_core::operations::RemoveNames;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::count;
use crate::terminal;
use crate::values::{self, name_parser};

/// Hide files from `ls`, `find` and `export`. Their content is kept, and only `dal purge` destroys
/// it
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The names of the files. If any of them is not found, nothing changes
    #[arg(required = true, value_name = "NAME", value_parser = name_parser())]
    names: Vec<Name>,
    /// Treat the names as folders too, and include everything in them
    #[arg(short, long)]
    recursive: bool,
    /// Undo the latest removal of each name, instead of removing it
    #[arg(long)]
    undo: bool,
    /// With --undo, undo every removal of these names since this date or time, in UTC. This helps
    /// after an S3 client has deleted files by mistake
    #[arg(long, value_name = "TIME", requires = "undo", value_parser = values::since)]
    since: Option<jiff::Timestamp>,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let removal = RemoveNames::new(self.names)
            .recursive(self.recursive)
            .undo(self.undo)
            .since(self.since);
        let (changed, output) = (context.open().await?.run(removal).await?, &context.output);
        output.value(&changed);
        let (names, objects) = (count(changed.names, "name"), count(changed.objects, "object"));
        match self.undo {
            true => output.line(format_args!("Brought back {names}, with {objects}.")),
            false => output.line(format_args!(
                "Removed {names}, with {objects}. The bytes stay, and --undo brings them back."
            )),
        }
        if changed.still_removed > 0 {
            terminal::note(format_args!(
                "Earlier removals still hide {} there. Add --since TIME to undo those too.",
                count(changed.still_removed, "object")
            ));
        }
        Ok(Exit::Done)
    }
}
