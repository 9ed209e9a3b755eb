//! `dal item`

use dal_core::ingest::{Item, ItemDetail, ItemEvent, ItemFile, ItemQuery, Package, Right};
use dal_core::operations::GetItem;
use dal_core::{Contractor, Health};
use futures::TryStreamExt;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::lookup;
use crate::output::{Output, Row, health, size, time};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List the items, by name
    Ls {
        /// List only the items of this contractor (the depositing institution)
        #[arg(long, value_name = "C")]
        contractor: Option<Contractor>,
        /// Include only names that start with this text
        #[arg(long, value_name = "P", default_value = "", hide_default_value = true)]
        prefix: String,
    },
    /// Show an item's packages, files, rights and events
    Show {
        /// The item, given by its id, its name, CONTRACTOR/NAME, or a persistent identifier in its
        /// description, such as a DOI or a URN
        id: String,
    },
    #[command(flatten)]
    Correct(super::item_corrections::Command),
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let (target, output) = (context.open().await?, &context.output);
        match self {
            Self::Ls { contractor, prefix } => {
                let mut query = ItemQuery::default();
                (query.contractor, query.prefix) = (contractor, prefix);
                let mut items = target.items(query);
                while let Some(item) = items.try_next().await? {
                    output.row(&item);
                }
            }
            Self::Show { id } => {
                show(&target.run(GetItem::new(lookup::item(&target, &id).await?)).await?, output)
            }
            Self::Correct(command) => return command.run(&target, output).await,
        }
        Ok(Exit::Done)
    }
}

/// What a correction can change of an item.
pub(super) fn show_head(item: &Item, rights: &[Right], output: &Output) {
    output.field("id", item.id);
    output.field("name", &item.name);
    output.field("contractor", &item.contractor);
    for (key, values) in &item.meta {
        values.split('\n').for_each(|value| output.field("meta", format_args!("{key}={value}")));
    }
    rights.iter().for_each(|right| output.field("rights", right.describe()));
    if rights.is_empty() {
        output.field("rights", "not published");
    }
}

fn show(detail: &ItemDetail, output: &Output) {
    output.value(detail);
    show_head(&detail.item, &detail.rights, output);
    output.field("health", health(detail.health));
    for number in &detail.held_back {
        output.field(
            "held back",
            format_args!("package {number} is not published, since it came from another source than the item's rights were given for, or from a depositor who may not publish. `dal item publish` includes it"),
        );
    }
    output.table(&detail.item.packages);
    let versions = detail.item.packages.iter().filter_map(|package| package.ocfl.clone());
    output.table(&versions.collect::<Vec<_>>());
    output.table(&detail.files);
    output.table(&detail.events);
}

impl Row for Item {
    const HEADINGS: &[&str] = &["ID", "PACKAGES", "SIZE", "CONTRACTOR", "NAME", "TITLE"];

    fn cells(&self) -> Vec<String> {
        let bytes = size(self.packages.iter().map(|package| package.bytes).sum());
        vec![
            self.id.to_string(),
            self.packages.len().to_string(),
            bytes,
            self.contractor.to_string(),
            self.name.clone(),
            self.title().unwrap_or_default().into(),
        ]
    }
}

impl Row for Package {
    const HEADINGS: &[&str] = &["PACKAGE", "MADE", "SIZE", "AIP"];

    fn cells(&self) -> Vec<String> {
        vec![self.number.to_string(), time(self.time), size(self.bytes), self.aip.clone()]
    }
}

impl Row for ItemFile {
    const HEADINGS: &[&str] = &["OBJECT", "PACKAGE", "HEALTH", "SIZE", "FORMAT", "PATH"];

    fn cells(&self) -> Vec<String> {
        let audience =
            self.audience.map(|audience| format!(", for {audience}")).unwrap_or_default();
        let source = self
            .source
            .as_ref()
            .map(|source| format!(" (from {source}{audience})"))
            .unwrap_or_default();
        let format = self.format_in_words();
        vec![
            self.id.to_string(),
            self.package.to_string(),
            self.health.map_or("-", Health::as_str).into(),
            size(self.size),
            format,
            format!("{}{source}", self.path),
        ]
    }
}

impl Row for ItemEvent {
    const HEADINGS: &[&str] = &["TIME", "EVENT", "OUTCOME", "DETAIL"];

    fn cells(&self) -> Vec<String> {
        vec![
            time(self.time),
            self.kind.clone(),
            self.outcome.clone(),
            self.detail.replace('\n', " "),
        ]
    }
}
