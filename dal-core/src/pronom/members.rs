//! The members of a zip or an OLE2 file, read within a bound whatever the file states.

use std::collections::BTreeMap;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::PathBuf;

use super::sample::Source;

/// The most bytes that are read of one container, its list of members included.
const MAX_READ: u64 = 96 << 20;

/// The most bytes that are read of it before its first member. Its list takes a few times that.
const MAX_LIST: u64 = 24 << 20;

/// What a jump costs, in bytes, so that a file cannot send its reader to and fro for long.
const COST_OF_A_JUMP: u64 = 64;

/// How many members of an OLE2 file are looked at, and how deep they may lie.
const MAX_ENTRIES: usize = 100_000;
const MAX_DEPTH: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Zip,
    Ole2,
}

pub(super) enum Members<'a> {
    Zip(Box<zip::ZipArchive<Bounded<'a>>>),
    /// With each member's true path, by the one that signatures give it.
    Ole2(cfb::CompoundFile<Bounded<'a>>, BTreeMap<String, PathBuf>),
}

impl<'a> Members<'a> {
    /// `None` if it is no sound container.
    pub(super) fn open(kind: Kind, file: &'a mut dyn Source, budget: &'a Budget) -> Option<Self> {
        file.rewind().map_err(|error| budget.failure.set(Some(error))).ok()?;
        budget.left.set(MAX_LIST);
        let file = Bounded { file: BufReader::new(file), budget };
        let members = match kind {
            Kind::Zip => Self::Zip(Box::new(zip::ZipArchive::new(file).ok()?)),
            Kind::Ole2 => {
                let opened = cfb::CompoundFile::open(file).ok()?;
                let paths = paths_in(&opened);
                Self::Ole2(opened, paths)
            }
        };
        budget.left.set(MAX_READ);
        Some(members)
    }

    pub(super) fn kind(&self) -> Kind {
        match self {
            Self::Zip(_) => Kind::Zip,
            Self::Ole2(..) => Kind::Ole2,
        }
    }

    pub(super) fn has(&self, path: &str) -> bool {
        match self {
            // A zip need not list its folders.
            Self::Zip(zip) if path.ends_with('/') => {
                zip.file_names().flatten().any(|name| name.starts_with(path))
            }
            Self::Zip(zip) => zip.index_for_name(path).is_some(),
            Self::Ole2(_, paths) => paths.contains_key(path),
        }
    }

    /// Up to `limit` of a member's first bytes, and its size. One that is damaged gives what it can.
    pub(super) fn start_of(&mut self, path: &str, limit: u64) -> Option<(Vec<u8>, u64)> {
        let read = |member: &mut dyn Read, size: u64| {
            let mut bytes = Vec::new();
            let _ = member.take(limit).read_to_end(&mut bytes);
            let length = bytes.len() as u64;
            (bytes, if length < limit { length } else { size })
        };
        Some(match self {
            Self::Zip(zip) => {
                let mut member = zip.by_name(path).ok()?;
                let size = member.size();
                read(&mut member, size)
            }
            Self::Ole2(file, paths) => {
                let mut member = file.open_stream(paths.get(path)?).ok()?;
                let size = member.len();
                read(&mut member, size)
            }
        })
    }
}

/// Signatures leave out the control character that some names start with.
fn paths_in(file: &cfb::CompoundFile<Bounded<'_>>) -> BTreeMap<String, PathBuf> {
    let mut paths = BTreeMap::new();
    let mut folders = vec![(String::new(), PathBuf::from("/"), 1)];
    let mut left = MAX_ENTRIES;
    while let Some((prefix, folder, depth)) = folders.pop() {
        for entry in file.read_storage(&folder).into_iter().flatten().take(left) {
            let path = format!("{prefix}{}", entry.name().trim_matches(|c| c <= ' '));
            if entry.is_storage() && depth < MAX_DEPTH {
                folders.push((format!("{path}/"), entry.path().into(), depth + 1));
            }
            paths.insert(path, entry.path().into());
            left -= 1;
        }
    }
    paths
}

/// What may still be read, and the file's own failure, which says nothing of its format.
#[derive(Default)]
pub(super) struct Budget {
    left: std::cell::Cell<u64>,
    pub(super) failure: std::cell::Cell<Option<io::Error>>,
}

impl Budget {
    fn spend(&self, bytes: u64) -> io::Result<()> {
        let left = self.left.get().checked_sub(bytes);
        self.left.set(left.unwrap_or(0));
        left.map(drop).ok_or_else(|| io::Error::other("too much was read"))
    }
}

pub(super) struct Bounded<'a> {
    file: BufReader<&'a mut dyn Source>,
    budget: &'a Budget,
}

impl Read for Bounded<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let read = self.file.read(into).map_err(|error| {
            // A place that no file can have was asked for by the container.
            if error.kind() != io::ErrorKind::InvalidInput {
                self.budget.failure.set(Some(error));
            }
            io::Error::other("the file could not be read")
        })?;
        self.budget.spend(read.max(1) as u64).map(|()| read)
    }
}

impl Seek for Bounded<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.budget.spend(COST_OF_A_JUMP)?;
        let SeekFrom::Start(place) = to else { return self.file.seek(to) };
        // This keeps what is buffered.
        let distance = place.checked_signed_diff(self.file.stream_position()?);
        self.file.seek_relative(distance.ok_or(io::ErrorKind::InvalidInput)?).map(|()| place)
    }

    fn stream_position(&mut self) -> io::Result<u64> {
        self.file.stream_position()
    }
}
