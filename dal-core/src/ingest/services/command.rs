//! `command`: an outside program, as a scanner or as a converter.

use std::collections::HashSet;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;
use std::{process::Stdio, time::Duration};

use async_trait::async_trait;
use rustix::process::{Pid, Signal, kill_process_group};

use super::{IngestService, Report, files, identify};
use crate::ingest::disk::{self, at, blocking};
use crate::ingest::unpack::stored_name;
use crate::ingest::{Audience, FileRole, Sip, SipFile, SipRef, rights};
use crate::{Digest, Error, Name, Result};

const INPUT: &str = "{input}";
const OUTPUT: &str = "{output}";
const FOLDER: &str = "{folder}";

/// The last bytes of a program's output that a failure quotes.
const QUOTED: u64 = 400;

/// Runs a program, with no shell. Any exit status but 0 is a failure.
///
/// In its arguments `{input}` stands for each file in turn, or `{folder}` for a folder of them all.
/// With `{output}` it is a converter, and what it writes there joins the `+b` representation. The
/// paths are made of numbers, so no depositor's text reaches the program but an extension.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Command {
    /// The program and its arguments.
    pub run: Vec<String>,
    /// The media types or PUIDs of the files that it is for, such as `image/tiff`, `image/*` or
    /// `fmt/353`. Empty is all.
    pub formats: Vec<String>,
    /// The extension of a converter's output.
    pub extension: Option<String>,
    /// The audience that a converter's output is for, where its rights keep originals back.
    pub audience: Option<Audience>,
    /// How long one run may take.
    pub timeout: Duration,
    /// A failure is only a warning.
    pub optional: bool,
}

impl Command {
    /// For all files, with ten minutes for each run.
    pub fn new(run: Vec<String>) -> Self {
        Self {
            run,
            formats: Vec::new(),
            extension: None,
            audience: None,
            timeout: Duration::from_mins(10),
            optional: false,
        }
    }

    /// Says what is wrong with its settings, if anything.
    pub fn check(&self) -> Result<()> {
        let is_plain = |extension: &String| {
            stored_name(0, &format!("a.{extension}")) == format!("0/0.{extension}")
        };
        Err(Error::invalid(match self.uses(OUTPUT) {
            _ if self.uses(INPUT) == self.uses(FOLDER) => {
                "`run` must be a program with either {input} or {folder} among its arguments"
            }
            true if !self.uses(INPUT) => "{output} needs {input}",
            true if !self.extension.as_ref().is_some_and(is_plain) => {
                "{output} needs an `extension` of letters and digits, such as \"jpg\""
            }
            false if self.extension.is_some() || self.audience.is_some() => {
                "`extension` and `audience` are for a converter, which has {output}"
            }
            _ => return Ok(()),
        }))
    }

    fn uses(&self, placeholder: &str) -> bool {
        self.run.iter().skip(1).any(|argument| argument.contains(placeholder))
    }

    /// It is never given a file of rights to convert, since that would be published.
    fn is_for(&self, file: &SipFile) -> bool {
        let puid = file.identification.as_ref().and_then(|found| found.puid.as_deref());
        let identified = file.identification.as_ref().and_then(|found| found.media_type.as_deref());
        let by_content = file.format.as_deref().unwrap_or_default();
        let formats = [by_content].into_iter().chain(identified).chain(puid);
        let matches = |wanted: &String| {
            formats.clone().any(|format| {
                wanted.strip_suffix('*').map_or(wanted == format, |start| format.starts_with(start))
            })
        };
        let role_fits = match self.uses(OUTPUT) {
            true => file.role == FileRole::Payload && !rights::is_premis(file.path.as_str()),
            false => file.role != FileRole::LeftOut,
        };
        role_fits && (self.formats.is_empty() || self.formats.iter().any(matches))
    }

    /// Otherwise it would pass over its files without a word.
    async fn of_missing_signatures(&self, sip: &SipRef) -> Result<Option<String>> {
        let is_puid = |format: &&String| format.starts_with("fmt/") || format.starts_with("x-fmt/");
        let Some(puid) = self.formats.iter().find(is_puid) else { return Ok(None) };
        let are_missing = sip.ingest.signature_versions().await?.binary.is_none();
        let program = &self.run[0];
        Ok(are_missing.then(|| {
            format!("{program} is for {puid}, which no file can be known as until `dal formats load` is run")
        }))
    }

    async fn invoke(&self, paths: &[(&str, &Path)], scratch: &Path) -> Result<()> {
        let fill = |argument: &String| {
            paths.iter().fold(argument.clone(), |filled, (name, path)| {
                filled.replace(name, &path.to_string_lossy())
            })
        };
        let (program, log) = (&self.run[0], scratch.join("log"));
        let output = std::fs::File::create(&log).map_err(at(&log))?;
        let mut command = tokio::process::Command::new(program);
        // They may hold the keys of tiers.
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"DAL_"))
        {
            command.env_remove(name);
        }
        command
            .args(self.run[1..].iter().map(fill))
            .stdin(Stdio::null())
            .stdout(output.try_clone()?)
            .stderr(output)
            .process_group(0);
        let mut child = command
            .spawn()
            .map_err(|error| Error::other(format!("{program} could not be started: {error}")))?;
        let mut group = Group(child.id().and_then(|id| Pid::from_raw(id.cast_signed())));
        let late = |_| {
            Error::other(format!("{program} was stopped at its time limit of {:?}", self.timeout))
        };
        let status = tokio::time::timeout(self.timeout, child.wait()).await.map_err(late)??;
        group.0 = None;
        if status.success() {
            Ok(())
        } else {
            Err(Error::other(format!("{program} ended with {status}: {}", last_words(&log))))
        }
    }

    /// Gives the outputs, which are several where a program writes one for each page.
    async fn convert(
        &self,
        source: &SipFile,
        folder: &Path,
        scratch: &Path,
        number: usize,
    ) -> Result<Vec<SipFile>> {
        let (own, extension) =
            (scratch.join(stored_name(number, "")), self.extension.as_deref().unwrap_or_default());
        std::fs::create_dir_all(&own).map_err(at(&own))?;
        self.invoke(
            &[
                (INPUT, &folder.join(&source.stored)),
                (OUTPUT, &own.join(format!("out.{extension}"))),
            ],
            scratch,
        )
        .await?;
        let (folder, pattern) = (
            folder.to_owned(),
            SipFile {
                role: FileRole::Converted,
                source: Some(source.path.clone()),
                audience: self.audience,
                ..SipFile::default()
            },
        );
        let outputs = blocking(move || {
            disk::entries(&own)?
                .iter()
                .map(|path| describe(path, &folder, &pattern))
                .collect::<Result<Vec<_>>>()
        })
        .await?;
        if outputs.is_empty() {
            Err(Error::other(format!("{} wrote no output", self.run[0])))
        } else {
            Ok(outputs)
        }
    }

    async fn run_on_each(
        &self,
        contents: &mut Sip,
        folder: &Path,
        scratch: &Path,
        report: &mut Report,
    ) -> Result<usize> {
        let mut taken: HashSet<_> =
            contents.files.iter().map(|file| (file.audience, file.path.clone())).collect();
        taken.insert((None, "premis.xml".parse()?));
        let (mut made, mut done) = (Vec::new(), 0);
        for (number, file) in
            contents.files.iter().enumerate().filter(|(_, file)| self.is_for(file))
        {
            let outcome = match self.uses(OUTPUT) {
                true => self.convert(file, folder, scratch, number).await,
                false => self
                    .invoke(&[(INPUT, &folder.join(&file.stored))], scratch)
                    .await
                    .map(|()| Vec::new()),
            };
            match outcome.map_err(|error| error.context(&file.path)) {
                Err(error) if self.optional => report.warnings.push(error.to_string()),
                outcome => {
                    done += 1;
                    for mut output in outcome? {
                        output.path = free_path(&file.path, &output, &mut taken)?;
                        made.push(SipFile { submitted: output.path.clone(), ..output });
                    }
                }
            }
        }
        contents.files.extend(made);
        Ok(done)
    }
}

#[async_trait]
impl IngestService for Command {
    async fn execute(&self, sip: &SipRef) -> Result<Report> {
        self.check()?;
        let (mut contents, folder) = (sip.load().await?, std::path::absolute(&sip.folder)?);
        // Each run has a folder of its own, since a crash may have left the last one's program running.
        let own = format!("data/b/{}", &Digest::of(format!("{self:?}")).to_string()[..16]);
        let scratch = folder.join(format!("{own}/{}", sip.ingest.store.new_id::<uuid::Uuid>()));
        contents.files.retain(|file| !file.stored.starts_with(&own));
        [&scratch, &folder.join("data/a")]
            .into_iter()
            .try_for_each(|folder| std::fs::create_dir_all(folder).map_err(at(folder)))?;

        let mut report =
            Report::new(if self.uses(OUTPUT) { "migration" } else { "virus check" }, "");
        let done = if self.uses(FOLDER) {
            match self
                .invoke(&[(FOLDER, &folder.join("data/a"))], &scratch)
                .await
                .map_err(|error| with_names(&error, &contents, &folder))
            {
                Err(error) if self.optional => return Ok(report.warning(error.to_string())),
                outcome => outcome.map(|()| {
                    contents.files.iter().filter(|file| file.stored.starts_with("data/a/")).count()
                })?,
            }
        } else {
            self.run_on_each(&mut contents, &folder, &scratch, &mut report).await?
        };
        let contents = identify_outputs(sip, contents).await?;
        report.warnings.extend(self.of_missing_signatures(sip).await?);
        report.detail = format!(
            "{} {} {}.",
            self.run[0],
            if self.uses(OUTPUT) { "converted" } else { "passed" },
            files(done)
        );
        sip.save(contents).await.map(|()| report)
    }
}

async fn identify_outputs(sip: &SipRef, mut contents: Sip) -> Result<Sip> {
    let (signatures, folder) = (sip.ingest.signatures().await?, sip.folder.clone());
    blocking(move || {
        let is_new =
            |file: &&mut SipFile| file.role == FileRole::Converted && file.format.is_none();
        for file in contents.files.iter_mut().filter(is_new) {
            identify::identify(file, &folder, &signatures)?;
        }
        Ok(contents)
    })
    .await
}

/// A program and all that it started, which end when this is dropped.
struct Group(Option<Pid>);

impl Drop for Group {
    fn drop(&mut self) {
        let _ = self.0.map(|group| kill_process_group(group, Signal::KILL));
    }
}

fn last_words(log: &Path) -> String {
    let mut bytes = Vec::new();
    let _ = std::fs::File::open(log).and_then(|mut file| {
        file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(QUOTED)))?;
        file.take(QUOTED).read_to_end(&mut bytes)
    });
    String::from_utf8_lossy(&bytes)
        .split(char::is_control)
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .collect::<Vec<_>>()
        .join(" / ")
}

/// Puts the depositor's names where a program quotes the numbered ones.
fn with_names(error: &Error, contents: &Sip, folder: &Path) -> Error {
    let rename = |message: String, file: &SipFile| {
        message.replace(&*folder.join(&file.stored).to_string_lossy(), &file.path.to_string())
    };
    // The longest first, so that 0/10 is not taken for 0/1.
    let mut files: Vec<_> = contents.files.iter().collect();
    files.sort_by_key(|file| std::cmp::Reverse(file.stored.len()));
    Error::new(error.kind(), files.into_iter().fold(error.to_string(), rename))
}

/// Its `path` is for now what follows `out` in its name, such as `.jpg` or `-2.jpg`.
fn describe(path: &Path, folder: &Path, pattern: &SipFile) -> Result<SipFile> {
    let ending = path.file_name().and_then(|name| name.to_str()?.strip_prefix("out"));
    let ending = ending.filter(|_| path.symlink_metadata().is_ok_and(|found| found.is_file()));
    let ending = ending.ok_or_else(|| {
        Error::other(format!("it wrote {}, which is not its output", path.display()))
    })?;
    let ((size, sha256), stored) =
        (disk::measure(path)?, path.strip_prefix(folder).unwrap_or(path).to_string_lossy().into());
    Ok(SipFile { path: ending.parse()?, stored, size, sha256, ..pattern.clone() })
}

/// `a.tif` gives `a.jpg`, or `a.tif.jpg` if that is taken.
fn free_path(
    source: &Name,
    output: &SipFile,
    taken: &mut HashSet<(Option<Audience>, Name)>,
) -> Result<Name> {
    let whole = source.as_str();
    let stem = whole
        .rsplit_once('.')
        .filter(|(stem, end)| !end.contains('/') && !stem.is_empty() && !stem.ends_with('/'))
        .map_or(whole, |(stem, _)| stem);
    let mut starts = [stem.to_owned(), whole.to_owned()]
        .into_iter()
        .chain((2..).map(|number| format!("{whole}.{number}")));
    loop {
        let path: Name =
            format!("{}{}", starts.next().unwrap_or_default(), output.path.as_str()).parse()?;
        if taken.insert((output.audience, path.clone())) {
            return Ok(path);
        }
    }
}
