//! `dal formats`

use std::io::Read;
use std::path::{Path, PathBuf};

use dal_core::ingest::{
    FormatHolding, Identified, IdentifiedObject, IdentifyOptions, SignatureFile,
};
use dal_core::operations::{ListFormats, ResetSignatures};

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::files::at;
use crate::output::{Output, Row, count, size};
use crate::terminal::{self, Bar};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Load PRONOM's signature files, as published for the tool DROID, into the store
    ///
    /// There are two kinds, binary and container, and you should load one of each. The newest
    /// version of each kind is used. Afterwards, run `dal formats identify`.
    Load {
        /// A binary or a container signature file, gzipped or not
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        /// First stop using all signature files that were loaded before, even those of a newer
        /// version
        #[arg(long)]
        reset: bool,
    },
    /// Identify the format of each object that the current signatures have not been run on
    Identify {
        /// Identify every object again
        #[arg(long)]
        all: bool,
        /// Also ask cold storage to restore the objects that only it holds, which may cost money.
        /// Run the command again once they are restored
        #[arg(long)]
        restore: bool,
    },
    /// Count the stored objects by format
    Ls,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let output = &context.output;
        match self {
            Self::Load { files, reset } => load(&files, reset, context).await,
            Self::Identify { all, restore } => {
                let mut options = IdentifyOptions::default();
                (options.all, options.restore) = (all, restore);
                let (target, bar) = (context.open().await?, Bar::new("Identifying"));
                let observer = output.observer(&bar.progress, |output, object| output.row(&object));
                Ok(conclude(&target.run_with(options, &observer).await?, restore, output))
            }
            Self::Ls => {
                let holdings = context.open().await?.run(ListFormats::new()).await?;
                holdings.iter().for_each(|holding| output.row(holding));
                Ok(Exit::Done)
            }
        }
    }
}

/// Enough of it to tell whether it is past the limit.
fn read(path: &Path) -> dal_core::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path).map_err(at(path))?;
    file.take(SignatureFile::MAX_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(at(path))?;
    Ok(bytes)
}

async fn load(paths: &[PathBuf], reset: bool, context: &Context) -> Outcome {
    let files = paths.iter().map(|path| read(path)).collect::<dal_core::Result<Vec<_>>>()?;
    let (target, output) = (context.open_or_create().await?, &context.output);
    if reset {
        target.run(ResetSignatures::new()).await?;
    }
    let (mut in_use, mut exit) = (None, Exit::Done);
    for (path, file) in paths.iter().zip(files) {
        let path = path.display();
        let loaded = match target.load_signatures(file.into()).await {
            Err(error) if error.is(dal_core::ErrorKind::Invalid) => {
                terminal::error(error.context(&path));
                exit = Exit::Failed;
                continue;
            }
            outcome => outcome?,
        };
        let SignatureFile { kind, version, signatures, skipped, .. } = &loaded;
        output.value(&loaded);
        output
            .line(format_args!("{path} has {signatures} {kind} signatures, of version {version}."));
        if *skipped > 0 {
            terminal::warning(format_args!(
                "{path} has {skipped} more signatures, which this version of DAL cannot use"
            ));
        }
        let newest = if kind == "binary" { loaded.in_use.binary } else { loaded.in_use.container };
        if let Some(newest) = newest.filter(|newest| newest != version) {
            terminal::warning(format_args!(
                "{path} is not used, since the store has version {newest}. To use it anyway, load it with --reset"
            ));
        }
        in_use = Some(loaded.in_use);
    }
    let Some(in_use) = in_use else { return Ok(exit) };
    match (in_use.binary, in_use.container) {
        (None, _) => terminal::warning(
            "no format can be identified until a binary signature file is loaded too",
        ),
        (_, None) => terminal::warning(
            "office documents count as zip or OLE2 files until a container signature file is loaded too",
        ),
        _ => {}
    }
    if in_use.binary.is_some() {
        output.line(format_args!(
            "The store uses {in_use}. Run `dal formats identify` to apply them to what is stored."
        ));
    }
    Ok(exit)
}

fn conclude(done: &Identified, restore: bool, output: &Output) -> Exit {
    output.line(format_args!(
        "Identified {}, with {}.",
        count(done.objects, "object"),
        done.signatures
    ));
    if done.signatures.binary.is_none() {
        terminal::note(
            "Only media types were identified. For exact formats, load PRONOM's signatures with `dal formats load`.",
        );
    }
    if done.offline > 0 {
        let next = match restore {
            true => "run this again once their restores have ended",
            false => "add --restore to fetch them, which may cost money",
        };
        terminal::warning(format_args!(
            "only a cold tier has {}: {next}",
            count(done.offline, "more object")
        ));
    }
    Exit::of_counts(done.damaged, done.offline + done.unreachable)
}

impl Row for IdentifiedObject {
    const HEADINGS: &[&str] = &["ID", "NAME", "FORMAT"];

    fn cells(&self) -> Vec<String> {
        vec![self.id.to_string(), self.name.to_string(), self.identification.to_string()]
    }
}

impl Row for FormatHolding {
    const HEADINGS: &[&str] = &["PUID", "OBJECTS", "SIZE", "GUESSED", "WRONG EXTENSION", "NAME"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.puid.clone().unwrap_or("-".into()),
            self.objects.to_string(),
            size(self.bytes),
            self.guessed.to_string(),
            self.wrong_extensions.to_string(),
            self.name.clone(),
        ]
    }
}
