//! Where every reader puts what it finds.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::budget::Budget;
use super::kinds;
use super::paths::{clean, folders_of, shown};
use crate::ingest::code_page::CodePage;
use crate::ingest::disk::{self, at};
use crate::ingest::in_place::{Checksum, InPlace};
use crate::ingest::ledger::Ledger;
use crate::ingest::sip::SipFolder;
use crate::ingest::{Limits, Sip, SipFile};
use crate::{Error, Hasher, Mode, Name, Result, time_was_changed};

const FILES_PER_FOLDER: usize = 1000;

pub(super) const NANOSECONDS: i128 = 1_000_000_000;

const ODD_NAMES: &str = "some names are not UTF-8, and their bytes are kept as they came. \
    To have them read, deposit it again with --encoding, such as cp850, cp932 or cp1251, \
    and with another --name";

/// A file's place below a folder: its number, and the extension that programs may go by.
pub(crate) fn stored_name(number: usize, path: &str) -> String {
    let is_plain = |end: &&str| {
        (1..=10).contains(&end.len()) && end.bytes().all(|byte| byte.is_ascii_alphanumeric())
    };
    let extension =
        path.rsplit_once('.').map(|(_, end)| end).filter(is_plain).map(|end| format!(".{end}"));
    format!("{}/{number}{}", number / FILES_PER_FOLDER, extension.unwrap_or_default())
}

/// What a submission says of a file or a folder.
#[derive(Default)]
pub(crate) struct Member {
    pub(super) path: Vec<u8>,
    /// In nanoseconds since 1970.
    pub(super) modified: Option<i128>,
    /// As Unix has it.
    pub(super) mode: Option<u32>,
    /// Where its bytes start, if they follow each other unchanged in what is being read.
    pub(super) offset: Option<u64>,
}

impl Member {
    pub(crate) fn at(path: impl Into<Vec<u8>>) -> Self {
        Self { path: path.into(), ..Self::default() }
    }
}

pub(crate) struct Sink {
    folder: PathBuf,
    pub(super) budget: Budget,
    pub(super) ledger: Ledger,
    /// That of the names which do not state their own.
    pub(super) code_page: Option<CodePage>,
    /// Whether a file that lies in the submission as it is may stay there.
    pub(super) leaves_in_place: bool,
    files: Vec<SipFile>,
    by_path: HashMap<Name, usize>,
    folders: BTreeMap<Name, SipFolder>,
}

impl Sink {
    /// `folder` is the SIP's, and `size` the submission's.
    pub(crate) fn new(folder: &Path, limits: &Limits, size: u64) -> Self {
        let (ledger, code_page, files, by_path, folders) = Default::default();
        let budget = Budget::new(folder, limits, size);
        let (folder, leaves_in_place) = (folder.into(), false);
        Self { folder, budget, ledger, code_page, leaves_in_place, files, by_path, folders }
    }

    pub(crate) fn reading_names_in(self, code_page: Option<CodePage>) -> Self {
        Self { code_page, ..self }
    }

    pub(crate) fn leaving_in_place(self, leaves_in_place: bool) -> Self {
        Self { leaves_in_place, ..self }
    }

    /// A name in UTF-8, if a code page is known. `decode` chooses the parts that it is for.
    pub(super) fn decoded(
        &mut self,
        raw: &[u8],
        decode: fn(CodePage, &[u8]) -> Option<String>,
    ) -> Result<Vec<u8>> {
        let Some(page) = self.code_page else { return Ok(raw.into()) };
        match decode(page, raw) {
            Some(text) if text.as_bytes() != raw => {
                let says = format!(
                    "its name was read as {page}, from the bytes {}",
                    const_hex::encode(raw)
                );
                self.ledger.note(&text, says);
                Ok(text.into())
            }
            _ if std::str::from_utf8(raw).is_ok() => Ok(raw.into()),
            _ => Err(Error::invalid(format!(
                "the name {} is not in {page}: give another --encoding, or none",
                shown(raw)
            ))),
        }
    }

    /// Counts a member, and gives what can be kept of its path, its date and its mode.
    fn admit(
        &mut self,
        member: &Member,
        size: u64,
    ) -> Result<(Name, Option<Timestamp>, Option<Mode>)> {
        self.budget.spend(1, size).map_err(|error| error.context(shown(&member.path)))?;
        let path = clean(&member.path)?;
        if std::str::from_utf8(&member.path).is_err() {
            self.ledger.warn(path.as_str(), ODD_NAMES);
        }
        let (first, last) = (Timestamp::MIN.as_nanosecond(), Timestamp::MAX.as_nanosecond());
        let modified = member
            .modified
            .and_then(|time| Timestamp::from_nanosecond(time.clamp(first, last)).ok());
        if let Some(change) = modified.and_then(time_was_changed) {
            self.ledger.warn(path.as_str(), format!("each of these {change}"));
        }
        Ok((path, modified, member.mode.map(Mode::new)))
    }

    pub(super) fn add_folder(&mut self, member: &Member) -> Result<()> {
        let is_top = member.path.iter().all(|byte| b"/\\".contains(byte));
        let top = Member::default();
        let (path, modified, mode) = self.admit(if is_top { &top } else { member }, 0)?;
        if path.as_str().is_empty() {
            self.ledger.note("/", "it is the submission's own top");
            return Ok(());
        }
        if member.mode.is_some_and(|mode| mode & 0o7000 != 0) {
            self.ledger.note(path.as_str(), "its setuid, setgid or sticky bit is not kept");
        }
        let folder = SipFolder {
            submitted: path.clone(),
            path: path.clone(),
            modified,
            mode,
            ..SipFolder::default()
        };
        self.folders.insert(path, folder);
        Ok(())
    }

    /// `content` must give exactly `size` bytes.
    pub(crate) fn add_file(
        &mut self,
        member: &Member,
        size: u64,
        content: impl Read,
    ) -> Result<()> {
        match self.add_stream(member, size, content.take(size))? {
            seen if seen == size => Ok(()),
            _ => Err(Error::invalid(format!(
                "the submission is cut short: {} does not have its {size} bytes",
                shown(&member.path)
            ))),
        }
    }

    /// Adds a file that is `expected` to have so many bytes, and gives how many it has.
    pub(super) fn add_stream(
        &mut self,
        member: &Member,
        expected: u64,
        content: impl Read,
    ) -> Result<u64> {
        let file = self.write(member, expected, content, Budget::spend)?;
        let size = file.size;
        match self.by_path.get(&file.path).map(|&earlier| &mut self.files[earlier]) {
            None => drop(self.keep(file)),
            // Its reader says that it is cut short.
            Some(_) if size < expected => {}
            Some(earlier) if earlier.sha256 == file.sha256 => {
                self.ledger.note(file.path.as_str(), "it is there again, with the same bytes");
                (earlier.modified, earlier.mode) = (file.modified, file.mode);
                if file.in_place.is_none() {
                    let place = self.folder.join(&file.stored);
                    fs::remove_file(&place).map_err(at(&place))?;
                }
            }
            Some(_) => return Err(twice(member)),
        }
        Ok(size)
    }

    /// Adds an upload, which counts as part of the submission the first time. After that its `size`
    /// is known, and it counts as expansion.
    pub(crate) fn add_upload(
        &mut self,
        member: &Member,
        size: Option<u64>,
        content: impl Read,
    ) -> Result<&mut SipFile> {
        let file = self.write(member, size.unwrap_or(0), content, |budget, _, bytes| {
            budget.allow_for(bytes);
            Ok(())
        })?;
        match self.by_path.contains_key(&file.path) {
            true => Err(twice(member)),
            false => Ok(self.keep(file)),
        }
    }

    fn keep(&mut self, file: SipFile) -> &mut SipFile {
        let number = self.files.len();
        self.by_path.insert(file.path.clone(), number);
        self.files.push(file);
        &mut self.files[number]
    }

    /// `count_more` is told of the bytes beyond those that are `expected`.
    fn write(
        &mut self,
        member: &Member,
        expected: u64,
        mut content: impl Read,
        count_more: fn(&mut Budget, usize, u64) -> Result<()>,
    ) -> Result<SipFile> {
        let ((path, modified, mode), number) = (self.admit(member, expected)?, self.files.len());
        if path.as_str().is_empty() {
            return Err(Error::invalid(format!("a file has no name: {}", shown(&member.path))));
        }
        if member.mode.is_some_and(|mode| mode & 0o7000 != 0) {
            self.ledger.warn(path.as_str(), "the setuid, setgid and sticky bits are never kept");
        }
        let stored = format!("data/a/{}", stored_name(number, path.as_str()));
        let place = self.folder.join(&stored);
        let offset = member.offset.filter(|_| self.leaves_in_place);
        let mut output = offset.is_none().then(|| create(&place)).transpose()?;
        let (mut hasher, mut checksum) = (Hasher::default(), Checksum::default());
        let mut file =
            SipFile { submitted: path.clone(), path, stored, modified, mode, ..SipFile::default() };
        loop {
            let chunk = disk::next_chunk_of(&mut content, expected.saturating_sub(file.size))
                .map_err(|error| super::broken(error).context(shown(&member.path)))?;
            if chunk.is_empty() {
                let in_place = offset.map(|offset| InPlace { offset, checksum: checksum.0 });
                return Ok(SipFile { sha256: hasher.finish(), in_place, ..file });
            }
            if file.size == 0 {
                file.archive = kinds::of_archive(&chunk).map(String::from);
                file.has_fork = kinds::has_resource_fork(&chunk);
            }
            let counted = file.size.max(expected);
            file.size += chunk.len() as u64;
            count_more(&mut self.budget, 0, file.size.saturating_sub(counted))?;
            match &mut output {
                Some(output) => output.write_all(&chunk).map_err(at(&place))?,
                None => checksum.add(&chunk),
            }
            hasher.update(&chunk);
        }
    }

    /// Adds a file with the bytes of an earlier one.
    pub(super) fn add_hard_link(&mut self, member: &Member, target: &[u8]) -> Result<()> {
        let Some(earlier) = self.by_path.get(&clean(target)?).map(|&at| &self.files[at]) else {
            let (path, target) = (shown(&member.path), shown(target));
            return Err(Error::invalid(format!(
                "{path} is a hard link to {target}, which is not there"
            )));
        };
        if earlier.path == clean(&member.path)? {
            self.ledger.note(earlier.path.as_str(), "it is there again, as a link to itself");
            return self.budget.spend(1, 0);
        }
        let same = Member {
            path: member.path.clone(),
            modified: earlier.modified.map(|time| time.as_nanosecond()),
            mode: earlier.mode.map(Mode::bits),
            offset: earlier.in_place.map(|place| place.offset),
        };
        let (content, size) = (earlier.open(&self.folder)?, earlier.size);
        self.add_file(&same, size, content)
    }

    /// The files and the folders in order of path.
    pub(crate) fn finish(self) -> Result<Sip> {
        let Self { mut files, by_path, folders, mut ledger, .. } = self;
        let is_file =
            |path: &&str| path.parse().is_ok_and(|name: Name| by_path.contains_key(&name));
        if let Some(both) =
            files.iter().find_map(|file| folders_of(file.path.as_str()).find(is_file))
        {
            return Err(Error::invalid(format!(
                "the same path is there twice, as a file and as a folder: {both:?}"
            )));
        }
        let mut folders: Vec<_> = folders.into_values().collect();
        folders.retain(|folder| {
            let path = folder.path.as_str();
            let is_taken = folders_of(path).chain([path]).any(|path| is_file(&path));
            if is_taken {
                ledger.warn(path, "left out, as empty folders whose path a file has");
            }
            !is_taken
        });
        files.sort_unstable_by(|one, other| one.path.cmp(&other.path));
        Ok(Sip { files, folders, ledger, ..Sip::default() })
    }
}

/// Makes the file's folder too, if it is the first there.
fn create(place: &Path) -> Result<File> {
    let in_new_folder = |_| {
        place.parent().map_or(Ok(()), fs::create_dir_all)?;
        File::create(place)
    };
    File::create(place).or_else(in_new_folder).map_err(at(place))
}

fn twice(member: &Member) -> Error {
    Error::invalid(format!("the same path is there twice: {}", shown(&member.path)))
}
