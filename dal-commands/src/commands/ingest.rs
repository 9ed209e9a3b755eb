//! `dal ingest`

use std::path::PathBuf;

use dal_core::ingest::{self, DepositId, DepositInfo, DepositOptions, DepositStatus, Right};
use dal_core::operations::GetItem;
use dal_core::{Contractor, Error, ErrorKind};
use parking_lot::Mutex;
use serde::Serialize;

use super::preserve::preserve;
use crate::context::Context;
use crate::exit::{Exit, Failure, Outcome};
use crate::output::Output;
use crate::sending::Sending;
use crate::target::Target;
use crate::terminal::{self, Bar};
use crate::values;

/// Archive a folder, a zip, a tar or a single file as an item, with its description and rights
///
/// Use `dal ingest` for a work that you want to describe, add to, publish or hand out as a whole.
/// It unpacks the submission, verifies the checksums that come with it, identifies its formats, and
/// stores it as the item's next package. Use `dal put` if you only want files kept safe as they
/// are, under their own names.
///
/// Both kinds of file are preserved in the same way. They stay in staging until the next preserve,
/// so keep the original until `dal item show` says that the item is safe.
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The folder or file to archive. It may be a BagIt bag, or contain one
    path: PathBuf,
    /// The contractor (the depositing institution) that the item belongs to [default: the item's
    /// owner if --name is an item's id, else the token's contractor, else "default"]
    #[arg(long, value_name = "C")]
    contractor: Option<Contractor>,
    /// The item's name, or the id of an existing item. If the contractor already has that item, the
    /// deposit adds a package to it [default: the last part of PATH, without a file's extension]
    #[arg(long, value_name = "N")]
    name: Option<String>,
    /// Fail if the item already exists, instead of adding a package to it
    #[arg(long)]
    new: bool,
    /// Make this submission the item's whole content, instead of adding to it. Files that it lacks
    /// are no longer part of the item, but stay in the earlier packages
    #[arg(long, conflicts_with = "new")]
    replace: bool,
    /// A field of the item's description, such as title=Letters. It overrides the same field in the
    /// submission's own metadata. May be repeated
    #[arg(long, value_name = "K=V", value_parser = values::pair)]
    meta: Vec<(String, String)>,
    /// The character set of file names that are not UTF-8, as in old zip files. Examples are cp850,
    /// cp932 and cp1251
    #[arg(long, value_name = "E", value_parser = encoding)]
    encoding: Option<String>,
    /// Publish the item for "public" or "institution". Add a date for an embargo, as in
    /// public=2031-05-01. May be repeated. "none" withdraws the item. Without this flag, the item
    /// keeps its rights, unless the submission has a premis.xml
    #[arg(long, value_name = "AUDIENCE[=DATE]")]
    publish: Vec<String>,
    /// How to treat a file: "binary" keeps it as one file and never unpacks it, "archive" requires
    /// a zip or a tar, "bagit" requires a BagIt bag, and "dcp" reads it as Data Conservancy XML
    /// [default: decided from the file]
    #[arg(long, value_name = "P")]
    packaging: Option<String>,
    /// Afterwards, copy everything in staging to the tiers, as `dal preserve` does
    #[arg(long)]
    preserve: bool,
}

fn encoding(label: &str) -> dal_core::Result<String> {
    DepositOptions::check_encoding(label).map(|()| label.into())
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let publish = (!self.publish.is_empty())
            .then(|| Right::parse_list(&self.publish.join(",")))
            .transpose();
        let publish = publish.map_err(|error| Failure::usage(error.context("--publish")))?;
        if self.packaging.is_some() && self.path.is_dir() {
            return Err(Failure::usage("--packaging is for a file, not a folder"));
        }
        let meta = values::metadata("--meta", &self.meta)?;
        self.path.metadata().map_err(crate::files::at(&self.path))?;
        let (target, output) = (context.open_or_create().await?, &context.output);
        let own_paths = context.config().map(|config| config.local_paths()).unwrap_or_default();
        let (content, mut options) = ingest::submission(&self.path, &own_paths)?;
        let unread = Mutex::new(Some(content));
        let open = || {
            unread
                .lock()
                .take()
                .map_or_else(|| Ok(ingest::submission(&self.path, &own_paths)?.0), Ok)
        };
        options.contractor = match self.contractor {
            Some(stated) => stated,
            None => owner_of(&target, self.name.as_deref()).await?.unwrap_or_default(),
        };
        (options.publish, options.new, options.encoding) = (publish, self.new, self.encoding);
        (options.meta, options.replace) = (meta, self.replace);
        options.packaging = self.packaging.unwrap_or(options.packaging);
        self.name.into_iter().for_each(|name| options.choose_name(name));

        let bar = Bar::new("Depositing");
        let deposit =
            target.deposit(Sending::new(Some(&self.path), &bar.progress, &open), options).await;
        drop(bar);
        let deposit = deposit.inspect_err(|error| {
            output.value(
                &serde_json::json!({ "status": DepositStatus::Failed, "error": error.to_string() }),
            )
        })?;
        let exit = follow(&target, deposit.id, output).await;
        if let Target::Local(local) = &target {
            // With no server, nobody else takes up what a crash interrupted.
            local.ingest.resume().await?;
            local.ingest.await_idle().await;
        }
        let exit = exit?;
        if !self.preserve {
            output.line("It is in staging. `dal preserve` copies it to the tiers.");
            return Ok(exit);
        }
        output.flush();
        preserve(&target, output, |_, _| ()).await
    }
}

/// The contractor of the item whose id `name` is, if it is one.
async fn owner_of(target: &Target, name: Option<&str>) -> dal_core::Result<Option<Contractor>> {
    let Some(id) = name.and_then(|name| name.parse().ok()) else { return Ok(None) };
    match target.run(GetItem::new(id)).await {
        Err(error) if error.is(ErrorKind::NotFound) => Ok(None),
        found => found.map(|detail| Some(detail.item.contractor)),
    }
}

/// A deposit, with its id also under the name that `ingest` uses.
#[derive(Serialize)]
struct Line<'a> {
    deposit: DepositId,
    #[serde(flatten)]
    info: &'a DepositInfo,
}

/// Waits for a deposit's end, and tells of it. It fails unless the deposit is archived.
pub(super) async fn follow(target: &Target, id: DepositId, output: &Output) -> Outcome {
    let spinner = terminal::Spinner::new("Ingesting");
    let mut deposit = target.await_deposit(id).await?;
    if let Target::Local(local) = target {
        deposit = local.ingest.with_namesakes(deposit).await?;
    }
    drop(spinner);
    output.value(&Line { deposit: id, info: &deposit });
    deposit.warnings.iter().for_each(terminal::warning);
    deposit.notices.iter().for_each(terminal::note);
    let cause = deposit.error.as_deref().unwrap_or("it has not ended");
    let message = match (&deposit.aip, deposit.item.zip(deposit.package)) {
        (Some(aip), Some((item, package))) => {
            deposit.steps.iter().for_each(|step| output.field(&step.service, &step.detail));
            output.line(format_args!(
                "Archived {:?} as package {package} of item {item}: {aip}",
                deposit.name
            ));
            return Ok(Exit::Done);
        }
        _ if deposit.status == DepositStatus::Failed => {
            format!("{cause}. Nothing was archived, and deposit {id} keeps the submission")
        }
        _ => format!("{cause}. Deposit {id} is not finished: run `dal deposit retry {id}`"),
    };
    Err(Error::new(ErrorKind::Refused, message).into())
}
