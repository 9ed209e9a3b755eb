//! Noticing that the search index's files are not as they were written.
//!
//! Tantivy believes its files, so damage would give wrong answers or a panic. They are hashed whole
//! when the index is opened, and looked at before each use, since they are mapped into memory.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::hash::Hasher;
use std::io::{self, BufRead, BufReader};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use twox_hash::XxHash3_64;

/// It has the checksum of each file of the last commit.
const CHECKSUMS: &str = "checksums.json";

/// Tantivy writes its list of files between commits too. No answer depends on it.
const LIST: &str = ".managed.json";

/// The files of one commit.
#[derive(Default)]
pub(super) struct Files(BTreeMap<PathBuf, Known>);

#[derive(Clone, Copy)]
struct Known {
    checksum: u64,
    look: Look,
}

/// It changes whenever the file is written, cut or replaced.
#[derive(Clone, Copy, PartialEq)]
struct Look {
    inode: u64,
    size: u64,
    changed: (i64, i64),
}

fn look_at(path: &Path) -> io::Result<Look> {
    let found = path.metadata()?;
    Ok(Look { inode: found.ino(), size: found.len(), changed: (found.ctime(), found.ctime_nsec()) })
}

fn read(path: &Path) -> io::Result<Known> {
    let look = look_at(path)?;
    let mut file = BufReader::with_capacity(1 << 20, File::open(path)?);
    let mut hasher = XxHash3_64::new();
    while let chunk @ [_, ..] = file.fill_buf()? {
        let length = chunk.len();
        hasher.write(chunk);
        file.consume(length);
    }
    Ok(Known { checksum: hasher.finish(), look })
}

fn changed(path: &Path) -> io::Error {
    io::Error::other(format!("{} is not as it was written", path.display()))
}

impl Files {
    /// Reads every file that the last commit has listed.
    pub(super) fn verify(place: &Path) -> io::Result<Self> {
        let stated: BTreeMap<PathBuf, u64> =
            serde_json::from_slice(&fs::read(place.join(CHECKSUMS))?)?;
        let mut files = Self::default();
        for (name, checksum) in stated {
            let known = read(&place.join(&name))?;
            if known.checksum != checksum {
                return Err(changed(&name));
            }
            files.0.insert(name, known);
        }
        if files.0.is_empty() { Err(changed(CHECKSUMS.as_ref())) } else { Ok(files) }
    }

    pub(super) fn require_untouched(&self, place: &Path) -> io::Result<()> {
        for (name, known) in &self.0 {
            if look_at(&place.join(name))? != known.look {
                return Err(changed(name));
            }
        }
        Ok(())
    }

    /// Notes the files of a new commit. It reads only those that are new.
    pub(super) fn note(&mut self, place: &Path) -> io::Result<()> {
        let mut earlier = std::mem::take(&mut self.0);
        for entry in fs::read_dir(place)? {
            let name = PathBuf::from(entry?.file_name());
            if [CHECKSUMS, LIST].map(Path::new).contains(&&*name)
                || name.extension().is_some_and(|end| end == "lock")
            {
                continue;
            }
            let path = place.join(&name);
            let look = look_at(&path)?;
            let known = earlier.remove(&name).filter(|known| known.look == look);
            self.0.insert(name, known.map_or_else(|| read(&path), Ok)?);
        }
        let stated: BTreeMap<_, _> =
            self.0.iter().map(|(name, known)| (name, known.checksum)).collect();
        fs::write(place.join(CHECKSUMS), serde_json::to_vec(&stated)?)
    }
}
