//! `dal compare`

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use dal_core::operations::GetStatus;
use dal_core::{Comparison, Digest, Error, ErrorKind, Name, Result, Role, Sought, Standing};
use futures::StreamExt;
use serde::Serialize;

use crate::context::Context;
use crate::exit::{Exit, Failure, Outcome};
use crate::files::walk::{Root, Walk};
use crate::files::{hashing, manifest};
use crate::output::{Output, Row, count};
use crate::target::Target;
use crate::terminal::{self, Bar};
use crate::values::name_parser;

/// Files that are asked for at once by name, and by digest. Each of the latter reads every object's row.
const BY_NAME: usize = 1000;
const BY_DIGEST: usize = 200_000;

const EXIT_STATUS: &str = "The exit status is 0 only if every file is safe. It is 3 if a file is \
    lost or at risk. Otherwise it is 1 if a file differs from the stored one, is not stored or \
    cannot be read. Otherwise it is 4 if a file is not preserved yet, a preservation tier is \
    unreachable or the index needs a rebuild.";

/// Check that files are stored and safe, before you delete the originals
///
/// It computes each file's SHA-256, looks that up in the store, and lists the files that are not
/// safe. It relies on the latest checks and does not read the copies again, so run
/// `dal audit --all` first if you want fresh proof. No file's content is sent to a server.
#[derive(clap::Args)]
#[command(after_help = EXIT_STATUS)]
pub(crate) struct Command {
    /// The files or folders to check. They are looked up under the names that `dal put` gives them.
    /// For files that were ingested, use --manifest
    #[arg(required_unless_present = "manifest", conflicts_with = "manifest", value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Look under this name, if the file or folder was stored with `dal put --name`
    #[arg(long, value_name = "N", conflicts_with = "manifest", value_parser = name_parser())]
    name: Option<Name>,
    /// Check the files in this list, as sha256sum writes it, or "-" for standard input. They are
    /// matched by SHA-256 alone, so this also finds files that were ingested or renamed
    #[arg(long, value_name = "FILE")]
    manifest: Option<PathBuf>,
}

#[derive(Serialize)]
struct Line {
    name: Name,
    sha256: Digest,
    #[serde(flatten)]
    found: Comparison,
}

impl Row for Line {
    const HEADINGS: &[&str] = &["RESULT", "NAME"];

    fn cells(&self) -> Vec<String> {
        vec![self.found.result.to_string(), self.name.to_string()]
    }
}

#[derive(Default)]
struct Tally {
    results: BTreeMap<Standing, u64>,
    unread: u64,
    /// The store cannot vouch for what its index says.
    is_in_doubt: bool,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let (mut tally, output) = (Tally::default(), &context.output);
        let store = if let Some(path) = &self.manifest {
            let (files, store) = (manifest::read(path)?, context.open().await?);
            for batch in files.chunks(BY_DIGEST) {
                tally.add(&store, batch, false, output).await?;
            }
            store
        } else {
            self.compare_paths(context, &mut tally).await?
        };
        for doubt in doubts(&store).await? {
            terminal::warning(doubt);
            tally.is_in_doubt = true;
        }
        tally.conclude(output)
    }

    async fn compare_paths(&self, context: &Context, tally: &mut Tally) -> Outcome<Target> {
        if self.name.is_some() && self.paths.len() > 1 {
            return Err(Failure::usage("--name takes only one PATH"));
        }
        let roots = self.paths.iter().map(|path| Root::new(path, self.name.as_ref()));
        let (roots, store) = (roots.collect::<Result<_>>()?, context.open().await?);
        for path in self.paths.iter().filter(|path| self.paths.len() > 1 && is_empty_folder(path)) {
            terminal::error(format_args!(
                "{} is empty. If it is a disk, check that it is mounted",
                path.display()
            ));
            tally.unread += 1;
        }
        let own = context.config().map(|config| config.local_paths()).unwrap_or_default();
        let (walk, bar) = (Walk::new(roots, own), Bar::new("Comparing"));
        if bar.is_shown() {
            walk.measure_in_background(bar.progress.clone());
        }
        let mut batches = hashing::hash_all(walk, bar.progress.clone()).chunks(BY_NAME);
        while let Some(batch) = batches.next().await {
            let mut files = Vec::new();
            for file in batch {
                tally.unread += u64::from(file.is_err());
                files.extend(file.inspect_err(|error| terminal::error(error)));
            }
            tally.add(&store, &files, true, &context.output).await?;
        }
        Ok(store)
    }
}

fn is_empty_folder(path: &Path) -> bool {
    path.read_dir().is_ok_and(|mut entries| entries.next().is_none())
}

/// Why the latest checks may no longer hold. A contractor's token is not told.
async fn doubts(store: &Target) -> Result<Vec<String>> {
    let status = match store.run(GetStatus::new()).await {
        Err(error) if error.is(ErrorKind::Refused) => return Ok(Vec::new()),
        status => status?,
    };
    let away =
        status.tiers.iter().filter(|tier| tier.role == Role::Preservation && !tier.reachable);
    let away =
        away.map(|tier| format!("tier {} is unreachable, so its copies may be gone", tier.name));
    let behind =
        "the index is behind what is stored, so these results may be wrong: run `dal rebuild`";
    Ok(away.chain(status.index_behind.then(|| behind.into())).collect())
}

impl Tally {
    async fn add(
        &mut self,
        store: &Target,
        files: &[(Name, Digest)],
        by_name: bool,
        output: &Output,
    ) -> Result<()> {
        let seek =
            |(name, sha256): &(Name, Digest)| Sought::new(by_name.then(|| name.clone()), *sha256);
        let found = store.compare(&files.iter().map(seek).collect::<Vec<_>>()).await?;
        for ((name, sha256), found) in files.iter().cloned().zip(found) {
            *self.results.entry(found.result).or_default() += 1;
            // People are shown only what needs them.
            if output.json || found.result != Standing::Safe {
                output.row(&Line { name, sha256, found });
            }
        }
        Ok(())
    }

    fn conclude(self, output: &Output) -> Outcome {
        let files = self.results.values().sum::<u64>() + self.unread;
        if files == 0 {
            // An unmounted disk looks like this.
            return Err(Error::new(ErrorKind::Invalid, "there is no file to compare").into());
        }
        let exit = |result: &Standing| match result {
            Standing::Safe => Exit::Done,
            Standing::Staged => Exit::Incomplete,
            Standing::AtRisk | Standing::Lost => Exit::Damage,
            _ => Exit::Failed,
        };
        let unread = (self.unread > 0).then_some(Exit::Failed);
        let doubt = self.is_in_doubt.then_some(Exit::Incomplete);
        let exit =
            self.results.keys().map(exit).chain(unread).chain(doubt).max().unwrap_or(Exit::Failed);

        let mut parts: Vec<_> =
            self.results.iter().map(|(result, files)| format!("{files} {result}")).collect();
        parts.extend(unread.map(|_| format!("{} not read", self.unread)));
        let advice = match exit {
            Exit::Done => "Every one is safe.",
            Exit::Incomplete if !self.is_in_doubt => {
                "Keep the source until `dal preserve` has run."
            }
            _ if self.results.keys().eq([&Standing::Absent]) => {
                "Keep the source. Files that were ingested, or put under other names, are found with --manifest."
            }
            _ => "Keep the source.",
        };
        output.line(format_args!(
            "Compared {}: {}. {advice}",
            count(files, "file"),
            parts.join(", ")
        ));
        Ok(exit)
    }
}
