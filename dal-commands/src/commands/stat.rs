//! `dal stat`

use dal_core::operations::Stat;
use dal_core::{Acceptance, CopyState, Health, Name, ObjectInfo};

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::lookup;
use crate::output::{Output, health, size, time};
use crate::target::Target;
use crate::values::name_parser;

/// Describe an object, its health and its copies
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The object's id or name. If several objects have the name, the newest is meant
    #[arg(value_name = "ID", value_parser = name_parser())]
    id: Name,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let store = context.open().await?;
        let info = store.run(Stat::new(lookup::object(&store, &self.id).await?)).await?;
        show(&store, &info, &context.output).await
    }
}

pub(super) async fn show(store: &Target, info: &ObjectInfo, output: &Output) -> Outcome {
    let object = &info.object;
    output.value(info);
    output.field("id", object.id);
    output.field("name", &object.name);
    if info.removed {
        output.field("removed", "it is hidden from listings: `dal rm --undo` brings it back");
    }
    if !output.json
        && let Some(place) = store.place_of(object).await?
    {
        output.field("item", format_args!("{} ({}), as {}", place.name, place.id, place.path));
    }
    output.field("health", health(info.health));
    if let Some(Acceptance { time: when, who, reason, .. }) = &info.accepted {
        output.field("accepted", format_args!("{} by {who}: {reason}", time(*when)));
    }
    output.field("size", format_args!("{} ({} bytes)", size(object.size), object.size));
    output.field("sha256", object.sha256);
    if let Some(found) = &object.identification {
        output.field("format", found);
        output.field("identified", format_args!("with {}", found.signatures));
    }
    output.field("stored", format_args!("{} by {}", time(object.stored), object.who));
    object.modified.into_iter().for_each(|modified| output.field("modified", time(modified)));
    object.mode.into_iter().for_each(|mode| output.field("mode", mode));
    object.meta.iter().for_each(|(key, value)| output.field("meta", format_args!("{key}={value}")));
    if let Some(tx) = object.tx {
        output.field(
            "transaction",
            format_args!("{tx} ({})", if info.committed { "committed" } else { "not committed" }),
        );
    }
    let place = if object.is_loose() {
        "not packed yet".into()
    } else {
        format!("at byte {}", object.offset)
    };
    output.field("container", format_args!("{} ({}), {place}", object.container, info.state));
    for copy in &info.copies {
        let state = match (copy.state, info.intact_on.contains(&copy.tier)) {
            (CopyState::Ok, false) => "holds only the damaged remains of it",
            (CopyState::Corrupt, true) => "intact, in a container that is corrupt elsewhere",
            (state, _) => state.as_str(),
        };
        output
            .field("copy", format_args!("{}: {state}, checked {}", copy.tier, time(copy.checked)));
    }
    if info.copies.is_empty() && info.health == Health::Staged {
        output.field("copy", "only in staging: run `dal preserve`");
    }
    Ok(Exit::Done)
}
