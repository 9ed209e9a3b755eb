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

/// Deposit a folder, a zip, a tar or a single file, and run its ingest to the end
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The submission. It may be or hold a BagIt bag
    path: PathBuf,
    /// Whose it is [default: that of the item whose id --name is, or the token's, or "default"]
    #[arg(long, value_name = "C")]
    contractor: Option<Contractor>,
    /// The item's name, or an item's id. If it exists, this adds a package [default: PATH's, without its extension]
    #[arg(long, value_name = "N")]
    name: Option<String>,
    /// Refuse to join an item that exists
    #[arg(long)]
    new: bool,
    /// This is the item's whole content, so files that it lacks leave the item. Earlier packages keep them
    #[arg(long, conflicts_with = "new")]
    replace: bool,
    /// Describe the item. It outranks what the submission says. May be repeated
    #[arg(long, value_name = "K=V", value_parser = values::pair)]
    meta: Vec<(String, String)>,
    /// The code page of the names that are not UTF-8, such as cp850, cp932 or cp1251
    #[arg(long, value_name = "E", value_parser = encoding)]
    encoding: Option<String>,
    /// Publish it for "public" or "institution", now or from a date. May be repeated. "none" withdraws it
    #[arg(long, value_name = "AUDIENCE[=DATE]")]
    publish: Vec<String>,
    /// Take a file as "binary", which is never unpacked, or as "bagit" or "dcp" [default: by content]
    #[arg(long, value_name = "P")]
    packaging: Option<String>,
    /// Then preserve, as `dal preserve` does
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
        _ => format!("{cause}. Deposit {id} waits: run `dal deposit retry {id}`"),
    };
    Err(Error::new(ErrorKind::Refused, message).into())
}
