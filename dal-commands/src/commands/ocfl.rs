//! `dal ocfl`

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use dal_core::ingest::ocfl::{
    self, Exported, ImportOptions, Imported, LeftOut, OcflVersion, StorageRoot,
};
use dal_core::ingest::{ItemId, ItemQuery};
use dal_core::{Contractor, Error, ErrorKind};
use futures::{StreamExt, TryStreamExt};

use super::preserve::preserve;
use crate::context::Context;
use crate::doubts;
use crate::exit::{Exit, Outcome};
use crate::lookup;
use crate::output::{Row, count};
use crate::target::Target;
use crate::terminal::{self, Bar};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Validate an OCFL object or a storage root, and archive each version as a package
    ///
    /// Each OCFL object becomes an item, named after the object's id. Run the command again to
    /// continue after an interruption, or to add new versions.
    Import {
        /// The folder of an object or of a storage root, of OCFL 1.0 or 1.1
        path: PathBuf,
        /// The contractor (the depositing institution) that the items belong to [default: the
        /// token's contractor, else "default"]
        #[arg(long, value_name = "C")]
        contractor: Option<Contractor>,
        /// Import an object even if its item was purged from this store. Without this flag, such an
        /// object is refused
        #[arg(long)]
        even_purged: bool,
        /// Afterwards, copy everything in staging to the tiers, as `dal preserve` does
        #[arg(long)]
        preserve: bool,
    },
    /// Write items as a storage root of OCFL 1.1, with a version for each package
    Export {
        /// The folder to write, which must be new or empty
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// The items to export, each given by its id, its name, CONTRACTOR/NAME or a persistent
        /// identifier [default: all]
        #[arg(value_name = "ITEM")]
        items: Vec<String>,
        /// Export all items of this contractor (the depositing institution)
        #[arg(long, value_name = "C", conflicts_with = "items")]
        contractor: Option<Contractor>,
    },
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        match self {
            Self::Import { path, contractor, even_purged, preserve } => {
                let mut options = ImportOptions::default();
                (options.contractor, options.even_purged) =
                    (contractor.unwrap_or_default(), even_purged);
                import(&path, &options, preserve, context).await
            }
            Self::Export { folder, items, contractor } => {
                let target = context.open().await?;
                require_outside_store(&folder, context)?;
                export(&folder, chosen(&target, &items, contractor).await?, &target, context).await
            }
        }
    }
}

async fn import(
    path: &Path,
    options: &ImportOptions,
    then_preserve: bool,
    context: &Context,
) -> Outcome {
    path.metadata().map_err(crate::files::at(path))?;
    let (target, output) = (context.open_or_create().await?, &context.output);
    if let Target::Local(local) = &target {
        // With no server, nobody else takes up what a crash interrupted.
        local.ingest.resume().await?;
        local.ingest.await_idle().await;
    }
    let bar = Bar::new("Importing");
    let added = Arc::new(AtomicU64::new(0));
    let counted = added.clone();
    let observer = output.observer(&bar.progress, move |output, object: Imported| {
        counted.fetch_add(object.added.into(), Relaxed);
        let path = &object.path;
        object
            .warnings
            .iter()
            .for_each(|warning| terminal::warning(format_args!("{path}: {warning}")));
        match &object.error {
            Some(error) => {
                terminal::error(format_args!("{path}: {error}"));
                output.value(&object);
            }
            None => output.row(&object),
        }
    });
    let refused = ocfl::import(target.depositary(), path, options, &observer).await?;
    drop(bar);
    doubts::of_import(&target).await;
    let mut exit = Exit::Done;
    if then_preserve {
        output.flush();
        exit = preserve(&target, output, |_, _| ()).await?;
    } else if added.load(Relaxed) > 0 {
        output.line("What was added is in staging. `dal preserve` copies it to the tiers.");
    }
    if refused > 0 {
        output.line(format_args!(
            "{} could not be imported: see the errors above.",
            count(refused, "object")
        ));
        exit = exit.max(Exit::Failed);
    }
    Ok(exit)
}

/// In the DIP area it would publish what may not be.
fn require_outside_store(folder: &Path, context: &Context) -> Outcome<()> {
    let Ok(config) = context.config() else { return Ok(()) };
    let place = std::path::absolute(folder)?
        .ancestors()
        .find_map(|own| own.canonicalize().ok())
        .unwrap_or_default();
    let areas = config.areas();
    let own = config.local_paths().into_iter().chain([areas.dip, areas.ingest]);
    let mut own = own.filter_map(|path| path.canonicalize().ok());
    // A store can be the working folder itself.
    let working = std::env::current_dir()?;
    match own.find(|path| place.starts_with(path) && !working.starts_with(path)) {
        Some(path) => Err(Error::new(
            ErrorKind::Refused,
            format!("{} is the store's own folder: export elsewhere", path.display()),
        )
        .into()),
        None => Ok(()),
    }
}

async fn chosen(
    target: &Target,
    named: &[String],
    contractor: Option<Contractor>,
) -> Outcome<Vec<ItemId>> {
    let mut ids = Vec::new();
    for text in named {
        let id = lookup::item(target, text).await?;
        ids.extend((!ids.contains(&id)).then_some(id));
    }
    if named.is_empty() {
        let mut query = ItemQuery::default();
        query.contractor = contractor.clone();
        ids = target.items(query).map_ok(|item| item.id).try_collect().await?;
    }
    if let Some(contractor) = contractor.filter(|_| ids.is_empty()) {
        return Err(Error::new(
            ErrorKind::NotFound,
            format!("the contractor {contractor} has no item"),
        )
        .into());
    }
    if ids.is_empty() {
        terminal::warning(
            "there is no item to export. Files stored with `dal put` belong to no item: use `dal export` for those",
        );
    }
    Ok(ids)
}

async fn export(folder: &Path, items: Vec<ItemId>, target: &Target, context: &Context) -> Outcome {
    let (mut root, output) = (StorageRoot::create(folder).await?, &context.output);
    let bar = Bar::new("Exporting");
    let (mut exit, mut failed) = (Exit::Done, 0);
    for &item in &items {
        let progress = bar.progress.clone();
        let add = async {
            let tar = target.ocfl_tar(item).await?;
            root.add(tar.inspect_ok(move |chunk| progress.advance(chunk.len() as u64)).boxed())
                .await
        };
        match add.await {
            Ok(exported) => {
                for LeftOut { version, path, reason, .. } in &exported.left_out {
                    let (name, path) =
                        (&exported.name, path.as_deref().unwrap_or("a file of its package"));
                    terminal::warning(format_args!(
                        "{name}, from {version} on: {path} is left out, with any other path of the same object, since {reason}"
                    ));
                }
                output.row(&exported);
            }
            Err(error) if error.is(ErrorKind::Full) => return Err(error.into()),
            Err(error) => {
                output.value(&serde_json::json!({ "item": item, "error": error.to_string() }));
                terminal::error(format_args!("item {item} is not exported: {error}"));
                exit = exit.max(Exit::of_error(&error));
                failed += 1;
            }
        }
    }
    root.finish().await?;
    let all = count(items.len() as u64, "item");
    output.line(format_args!("{} has {} of {all}.", folder.display(), items.len() - failed));
    Ok(exit.max(doubts::of_export(target).await))
}

impl Row for Imported {
    const HEADINGS: &[&str] = &["ITEM", "PACKAGES", "NEW", "NAME"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.item.unwrap_or_default().to_string(),
            self.packages.unwrap_or(0).to_string(),
            self.added.to_string(),
            self.name.clone().unwrap_or_default(),
        ]
    }
}

impl Row for Exported {
    const HEADINGS: &[&str] = &["ITEM", "VERSIONS", "NAME", "OCFL ID"];

    fn cells(&self) -> Vec<String> {
        vec![self.item.to_string(), self.versions.to_string(), self.name.clone(), self.id.clone()]
    }
}

impl Row for OcflVersion {
    const HEADINGS: &[&str] = &["OCFL VERSION", "CREATED", "USER", "MESSAGE"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.version.clone(),
            self.created.clone(),
            self.user.as_ref().map_or("-".into(), |user| user.name.clone()),
            self.message.clone().unwrap_or_default(),
        ]
    }
}
