//! `dal meta`

use dal_core::Name;
use dal_core::operations::{Amend, Stat};

use crate::context::Context;
use crate::exit::Outcome;
use crate::values::{self, name_parser, pair};
use crate::{lookup, terminal};

/// Change an object's metadata. The earlier values stay in its history
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The object's id or name. If several objects have the name, the newest is meant
    #[arg(value_parser = name_parser())]
    object: Name,
    /// The fields to add or replace, each as KEY=VALUE, such as creator=Smith
    #[arg(value_name = "K=V", value_parser = pair, required_unless_present = "unset")]
    set: Vec<(String, String)>,
    /// Remove the field with this key. May be repeated
    #[arg(long, value_name = "K")]
    unset: Vec<String>,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let set = values::metadata("the metadata", &self.set)?;
        let store = context.open().await?;
        let id = lookup::object(&store, &self.object).await?;
        let before = store.run(Stat::new(id)).await?.object.meta;
        for key in self.unset.iter().filter(|key| !before.contains_key(*key)) {
            terminal::warning(format_args!("the object has no key {key:?}"));
        }
        let info = store.run(Amend::new(id).set(set).unset(self.unset)).await?;
        super::stat::show(&store, &info, &context.output).await
    }
}
