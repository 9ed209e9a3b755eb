//! `dal ls`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use dal_core::{Health, ListOptions, Name, Object};
use futures::TryStreamExt;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::{Row, size, time};

/// List the committed objects, by name and then from oldest to newest
#[derive(clap::Args)]
pub(crate) struct Command {
    /// Only names that start with this
    #[arg(long, value_name = "P", default_value = "", hide_default_value = true, value_parser = name_parser())]
    prefix: Name,
    /// Only objects of this health
    #[arg(long, value_name = "safe|staged|at_risk|lost")]
    health: Option<Health>,
}

/// Takes a name as its own bytes, or as the escaped text that `--json` shows.
pub(super) fn name_parser() -> impl clap::builder::TypedValueParser<Value = Name> {
    use clap::builder::{OsStringValueParser, TypedValueParser};
    OsStringValueParser::new().try_map(|name: OsString| {
        name.to_str().map_or_else(|| Name::from_bytes(name.as_bytes()), str::parse)
    })
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let mut options = ListOptions::prefix(self.prefix.as_str());
        options.health = self.health;
        let (mut objects, output) = (context.open().await?.list_with(options), &context.output);
        let (mut listed, watched) = (0u64, output.is_watched());
        while let Some(object) = objects.try_next().await? {
            output.row(&object);
            listed += 1;
            if watched && listed.is_multiple_of(1000) {
                output.release()?;
            }
        }
        Ok(Exit::Done)
    }
}

impl Row for Object {
    const HEADINGS: &[&str] = &["ID", "SIZE", "STORED", "NAME"];

    fn cells(&self) -> Vec<String> {
        vec![self.id.to_string(), size(self.size), time(self.stored), self.name.to_string()]
    }
}
