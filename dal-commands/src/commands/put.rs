//! `dal put`

use std::path::PathBuf;

use dal_core::operations::{Commit, Rollback};
use dal_core::{BeginOptions, Digest, Name, PutOptions, Result, TxId};
use futures::TryStreamExt;

use super::preserve::preserve;
use crate::context::Context;
use crate::exit::{Exit, Failure, Outcome};
use crate::files::differences::Differences;
use crate::files::import::{Existing, Import, Imported};
use crate::files::walk::{Root, Walk};
use crate::output::{Output, count, size};
use crate::target::Target;
use crate::terminal::{self, Bar};
use crate::values::{self, name_parser, pair};

/// Up to this many objects are listed for people. `--json` lists them all.
const LISTED: usize = 20;

/// Store files, folders or standard input as they are, under their own names
///
/// Use `dal put` if you only want files kept safe. Nothing is unpacked, and storing a name again
/// adds a version and keeps the old one. Use `dal ingest` for a work that you want to describe, add
/// to, publish or hand out as a whole.
///
/// Either all of the files are stored or none, unless you give --each. They stay in staging until
/// the next preserve, so keep the originals until `dal compare` says that they are safe.
#[derive(clap::Args)]
pub(crate) struct Command {
    /// Files, folders, or "-" for standard input. A file is stored under its name without the path,
    /// and the files of a folder "letters" as "letters/…"
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Afterwards, copy everything in staging to the tiers, as `dal preserve` does
    #[arg(long)]
    preserve: bool,
    /// Add the files to this transaction, from `dal tx begin`. They are listed only after
    /// `dal tx commit`
    #[arg(long, value_name = "ID", conflicts_with = "each")]
    tx: Option<TxId>,
    /// Use this name instead of the file's or the folder's own. It works with only one PATH
    #[arg(long, value_name = "N", value_parser = name_parser())]
    name: Option<Name>,
    /// A metadata field for every file, such as donor=Meyer. May be repeated
    #[arg(long, value_name = "K=V", value_parser = pair)]
    meta: Vec<(String, String)>,
    /// Store the file only if it has this SHA-256. It works with only one file
    #[arg(long, value_name = "HEX")]
    sha256: Option<Digest>,
    /// Store the files one by one, so that those already stored stay if a later one fails. It also
    /// preserves whenever staging is full, so a folder may be larger than staging
    #[arg(long)]
    each: bool,
    /// Skip a file if the newest version of its name has the same content. Its metadata is still
    /// updated
    #[arg(long)]
    skip_existing: bool,
}

#[derive(Default)]
struct Totals {
    objects: u64,
    bytes: u64,
    skipped: u64,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let roots = self.roots()?;
        let (store, output) = (context.open_or_create().await?, &context.output);
        // One object is committed whole by itself.
        let needs_tx =
            self.tx.is_none() && !self.each && !matches!(&roots[..], [only] if !only.is_folder());
        let mut differences = Differences::before(&store, &roots).await?;
        let walk = Walk::new(
            roots,
            context.config().map(|config| config.local_paths()).unwrap_or_default(),
        );
        let own_tx = if needs_tx {
            Some(store.begin_with(BeginOptions::transient()).await?.id)
        } else {
            None
        };

        let stored =
            self.store_all(&store, walk, own_tx.or(self.tx), &mut differences, output).await;
        let totals = match (stored, own_tx) {
            (Ok(totals), None) => totals,
            (Ok(totals), Some(tx)) => store
                .run(Commit::new(tx))
                .await
                .map(|_| totals)
                .inspect_err(|_| output.discard())?,
            (Err(error), None) => return Err(error.into()),
            (Err(error), Some(tx)) => {
                output.discard();
                // If this fails, the next start-up rolls it back.
                let _ = store.run(Rollback::new(tx)).await;
                return Err(error.context("nothing was stored").into());
            }
        };
        self.summarise(&totals, output);
        differences.finish(&store).await?;
        if !self.preserve {
            return Ok(Exit::Done);
        }
        output.flush();
        preserve(&store, output, |_, _| ()).await
    }

    fn roots(&self) -> Outcome<Vec<Root>> {
        if self.paths.len() > 1 && (self.name.is_some() || self.sha256.is_some()) {
            return Err(Failure::usage("--name and --sha256 take only one PATH"));
        }
        if self.name.as_ref().is_some_and(|name| name.as_str().is_empty()) {
            return Err(Failure::usage("--name cannot be empty"));
        }
        if self.paths.iter().filter(|path| path.as_os_str() == "-").count() > 1 {
            return Err(Failure::usage("standard input can be read only once"));
        }
        values::metadata("--meta", &self.meta)?;
        let roots = self
            .paths
            .iter()
            .map(|path| Root::new(path, self.name.as_ref()))
            .collect::<Result<Vec<_>>>()?;
        if self.sha256.is_some() && roots.iter().any(Root::is_folder) {
            return Err(Failure::usage("--sha256 is for one file, not a folder"));
        }
        Ok(roots)
    }

    async fn store_all(
        &self,
        store: &Target,
        mut walk: Walk,
        tx: Option<TxId>,
        differences: &mut Differences,
        output: &Output,
    ) -> Result<Totals> {
        let bar = Bar::new("Storing");
        if bar.is_shown() {
            walk.measure_in_background(bar.progress.clone());
        }
        let mut options = PutOptions::new(Name::default());
        (options.tx, options.sha256, options.meta) =
            (tx, self.sha256, self.meta.iter().cloned().collect());
        let existing = match (self.skip_existing, differences.is_repeat()) {
            (true, _) => Existing::Skip,
            (false, true) => Existing::Compare,
            (false, false) => Existing::Ignore,
        };
        let import = Import::new(store.clone(), options, existing, self.each, bar.progress.clone());
        let folders = walk.note_folders();
        let (mut results, mut totals, mut first) =
            (import.run(walk), Totals::default(), Vec::new());
        while let Some(result) = results.try_next().await? {
            differences.note(&result);
            let Imported::Stored { object, .. } = result else {
                totals.skipped += 1;
                continue;
            };
            (totals.objects, totals.bytes) = (totals.objects + 1, totals.bytes + object.size);
            output.value(&object);
            if self.each && output.json {
                output.flush();
            }
            first.extend((first.len() <= LISTED).then_some(object));
        }
        let folders: Vec<_> = folders.try_iter().collect();
        if !folders.is_empty() {
            store.put_folders(&folders, tx).await?;
        }
        if !output.json && first.len() <= LISTED {
            first.iter().for_each(|object| output.row(object));
        }
        Ok(totals)
    }

    fn summarise(&self, totals: &Totals, output: &Output) {
        let stored = format!("Stored {} ({})", count(totals.objects, "object"), size(totals.bytes));
        match self.tx {
            Some(tx) => output.line(format_args!("{stored} in transaction {tx}.")),
            None if self.preserve || totals.objects == 0 => output.line(format_args!("{stored}.")),
            None => output.line(format_args!(
                "{stored} in staging. `dal preserve` copies them to the tiers."
            )),
        }
        if totals.skipped > 0 {
            terminal::note(format_args!(
                "Passed over {} that the store has already.",
                count(totals.skipped, "file")
            ));
        }
    }
}
