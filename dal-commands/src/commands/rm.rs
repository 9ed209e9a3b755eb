//! `dal rm`

use dal_core::Name;
use dal_core::operations::RemoveNames;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::count;
use crate::values::name_parser;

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
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let removal = RemoveNames::new(self.names).recursive(self.recursive).undo(self.undo);
        let (changed, output) = (context.open().await?.run(removal).await?, &context.output);
        output.value(&changed);
        let (names, objects) = (count(changed.names, "name"), count(changed.objects, "object"));
        match self.undo {
            true => output.line(format_args!("Brought back {names}, with {objects}.")),
            false => output.line(format_args!(
                "Removed {names}, with {objects}. The bytes stay, and --undo brings them back."
            )),
        }
        Ok(Exit::Done)
    }
}
