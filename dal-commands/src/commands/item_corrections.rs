//! `dal item describe`, `rename`, `move`, `publish`, `withdraw` and `purge`

use dal_core::ingest::{ItemId, Right};
use dal_core::operations::{
    DescribeItem, GetItem, MoveItem, PublishItem, PurgeItem, RenameItem, WithdrawItem,
};
use dal_core::{Contractor, Error, ErrorKind, Result};

use crate::exit::{Exit, Failure, Outcome};
use crate::lookup;
use crate::output::{Output, count, size};
use crate::target::Target;
use crate::terminal::{self, Bar};
use crate::values::{self, pair};

#[derive(clap::Args)]
pub(crate) struct Which {
    /// The item, given by its id, its name, CONTRACTOR/NAME, or a persistent identifier in its
    /// description, such as a DOI or a URN
    item: String,
}

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Change an item's description
    Describe {
        #[command(flatten)]
        item: Which,
        /// The fields to add or replace, each as KEY=VALUE, such as creator=Smith
        #[arg(value_name = "K=V", value_parser = pair, required_unless_present = "unset")]
        set: Vec<(String, String)>,
        /// Remove the field with this key. May be repeated
        #[arg(long, value_name = "K")]
        unset: Vec<String>,
    },
    /// Give an item another name. It keeps its id, packages and history
    Rename {
        #[command(flatten)]
        item: Which,
        /// The new name
        name: String,
    },
    /// Give an item to another contractor. It keeps its id, packages and history
    Move {
        #[command(flatten)]
        item: Which,
        /// The contractor (the depositing institution) that the item will belong to
        #[arg(long, value_name = "C")]
        contractor: Contractor,
    },
    /// Publish an item for these audiences, and for no others
    ///
    /// Its files are copied to the DIP area, the folder of published items. To take them down
    /// again, use `dal item withdraw`.
    Publish {
        #[command(flatten)]
        item: Which,
        /// "public", "institution" or both. Add a date for an embargo, as in public=2031-05-01
        #[arg(required = true, value_name = "AUDIENCE[=DATE]")]
        audiences: Vec<String>,
    },
    /// Stop publishing an item. Its files leave the DIP area, and stay in the archive
    Withdraw(Which),
    /// Destroy an item in staging and on every tier. This cannot be undone
    ///
    /// A record, called a tombstone, keeps the item's id and who purged it, when and why. To take
    /// an item only out of public view, use `dal item withdraw`.
    Purge {
        #[command(flatten)]
        item: Which,
        /// The reason for the purge. It stays on record for ever, so leave out anything
        /// confidential
        #[arg(long, value_name = "TEXT")]
        reason: String,
        /// Really purge, which cannot be undone. Without this flag, the command only says what it
        /// would purge
        #[arg(long)]
        yes: bool,
    },
}

impl Which {
    async fn id(&self, target: &Target) -> Result<ItemId> {
        lookup::item(target, &self.item).await
    }
}

impl Command {
    pub(super) async fn run(self, target: &Target, output: &Output) -> Outcome {
        let corrected = match self {
            Self::Describe { item, set, unset } => {
                let set = values::metadata("the description", &set)?;
                target.run(DescribeItem::new(item.id(target).await?).set(set).unset(unset)).await?
            }
            Self::Rename { item, name } => {
                target.run(RenameItem::new(item.id(target).await?, name)).await?
            }
            Self::Move { item, contractor } => {
                target.run(MoveItem::new(item.id(target).await?, contractor)).await?
            }
            Self::Publish { item, audiences } => {
                Right::parse_list(&audiences.join(",")).map_err(Failure::usage)?;
                target.run(PublishItem::new(item.id(target).await?, audiences)).await?
            }
            Self::Withdraw(item) => target.run(WithdrawItem::new(item.id(target).await?)).await?,
            Self::Purge { item, yes: false, .. } => {
                return preview(target, item.id(target).await?).await;
            }
            Self::Purge { item, reason, yes: true } => {
                return purge(target, PurgeItem::new(item.id(target).await?, reason), output).await;
            }
        };
        corrected.warnings.iter().for_each(terminal::warning);
        output.value(&corrected);
        super::item::show_head(&corrected.item, &corrected.rights, output);
        Ok(Exit::Done)
    }
}

async fn preview(target: &Target, id: ItemId) -> Outcome {
    let item = target.run(GetItem::new(id)).await?.item;
    terminal::note(format_args!(
        "Would purge {:?} of {} ({id}), with {} ({})",
        item.name,
        item.contractor,
        count(item.packages.len() as u64, "package"),
        size(item.packages.iter().map(|package| package.bytes).sum()),
    ));
    Err(Error::new(ErrorKind::Refused, "a purge cannot be undone: add --yes to go ahead").into())
}

async fn purge(target: &Target, purge: PurgeItem, output: &Output) -> Outcome {
    let bar = Bar::new("Purging");
    let purged = target.run_with(purge, &output.observer(&bar.progress, |_, _| ())).await?;
    let id = purged.tombstone.id;
    output.value(&purged);
    output.line(format_args!("Purged item {id}, with {}.", count(purged.objects, "object")));
    if purged.pending.is_empty() {
        return Ok(Exit::Done);
    }
    let places: Vec<_> = purged.pending.iter().map(|tier| tier.as_str()).collect();
    terminal::warning(format_args!(
        "copies are still pending deletion on {}: purge item {id} again once those can be reached and any retention lock has ended",
        places.join(", ")
    ));
    Ok(Exit::Incomplete)
}
