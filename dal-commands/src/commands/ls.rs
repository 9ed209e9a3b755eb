//! `dal ls`

use dal_core::{Health, ListOptions, Name, Object, Removed};
use jiff::Timestamp;
use serde::Serialize;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::{Row, size, time};
use crate::values::{self, name_parser};

/// List the stored objects, by name and then from oldest to newest
///
/// Objects in a transaction are listed only once it is committed.
#[derive(clap::Args)]
pub(crate) struct Command {
    /// List only the files and folders directly in this folder. "/" is the top folder
    #[arg(conflicts_with = "prefix", value_parser = name_parser())]
    folder: Option<Name>,
    /// Include only names that start with this text
    #[arg(long, value_name = "P", default_value = "", hide_default_value = true, value_parser = name_parser())]
    prefix: Name,
    /// List only objects that are safe (intact on enough tiers), staged (waiting to be preserved),
    /// at_risk (intact on too few tiers) or lost (intact nowhere)
    #[arg(long, value_name = "safe|staged|at_risk|lost")]
    health: Option<Health>,
    /// Use the store as it was at this time, such as 2031-05-01T14:30:00Z. A date alone means the
    /// end of that day, in UTC
    #[arg(long, value_name = "TIME", value_parser = values::at)]
    at: Option<Timestamp>,
    /// List only the objects that `dal rm` has hidden
    #[arg(long)]
    removed: bool,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let (store, output) = (context.open().await?, &context.output);
        let mut options = self.options();
        loop {
            let page = store.list_page(options.clone()).await?;
            let mut folders = page.folders.into_iter().peekable();
            for object in page.objects {
                while let Some(folder) = folders.next_if(|folder| *folder < object.name) {
                    output.row(&FolderLine { folder });
                }
                output.row(&object);
            }
            folders.for_each(|folder| output.row(&FolderLine { folder }));
            let Some(next) = page.next else { return Ok(Exit::Done) };
            options.after = Some(next);
            if output.is_watched() {
                output.release()?;
            }
        }
    }

    fn options(&self) -> ListOptions {
        let folder = self.folder.as_ref().map(|folder| folder.as_str().trim_end_matches('/'));
        let mut options = ListOptions::prefix(match folder {
            None => self.prefix.as_str().into(),
            Some("" | ".") => String::new(),
            Some(folder) => format!("{folder}/"),
        });
        (options.health, options.at, options.one_level) = (self.health, self.at, folder.is_some());
        options.removed = if self.removed { Removed::Only } else { Removed::Hidden };
        options
    }
}

#[derive(Serialize)]
struct FolderLine {
    folder: Name,
}

impl Row for FolderLine {
    const HEADINGS: &[&str] = Object::HEADINGS;

    fn cells(&self) -> Vec<String> {
        vec!["(folder)".into(), "-".into(), "-".into(), self.folder.to_string()]
    }
}

impl Row for Object {
    const HEADINGS: &[&str] = &["ID", "SIZE", "STORED", "NAME"];

    fn cells(&self) -> Vec<String> {
        vec![self.id.to_string(), size(self.size), time(self.stored), self.name.to_string()]
    }
}
