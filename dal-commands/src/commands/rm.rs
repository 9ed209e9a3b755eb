//! `dal rm`

use dal_core::Name;
use dal_core::operations::RemoveNames;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::count;
use crate::terminal;
use crate::values::{self, name_parser};

/// Take names out of `ls`, `find` and `export`. The bytes stay, and only `dal purge` destroys them
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The names. Nothing changes unless each is there
    #[arg(required = true, value_name = "NAME", value_parser = name_parser())]
    names: Vec<Name>,
    /// Also all that is in the folders of these names
    #[arg(short, long)]
    recursive: bool,
    /// Bring back what the last removal of each took
    #[arg(long)]
    undo: bool,
    /// Undo every removal from this day or time on, as after a wrong sync over S3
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
