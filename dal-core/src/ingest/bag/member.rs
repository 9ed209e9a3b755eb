//! One file or folder of a bag that goes out.

use std::ops::Range;

use bytes::Bytes;
use futures::StreamExt;
use jiff::Timestamp;
use tar::EntryType;

use super::tar::Head;
use crate::backend::{ByteStream, stream_of};
use crate::ingest::ItemFile;
use crate::{Digest, Folder, Mode, Name, Object, ObjectId, Result, Store};

#[derive(Clone)]
pub(crate) struct Member {
    /// From the bag's root. A folder's ends in a slash.
    pub(crate) path: Vec<u8>,
    pub(crate) size: u64,
    pub(crate) sha256: Digest,
    pub(crate) modified: Timestamp,
    pub(crate) mode: Mode,
    source: Source,
}

#[derive(Clone)]
enum Source {
    Stored(ObjectId),
    Made(Bytes),
}

impl Member {
    /// `path` is a name's text.
    pub(crate) fn of(object: &Object, path: &str) -> Self {
        Self {
            path: bytes_of(path),
            size: object.size,
            sha256: object.sha256,
            modified: object.modified.unwrap_or(object.stored),
            mode: object.mode.unwrap_or(Mode::FILE),
            source: Source::Stored(object.id),
        }
    }

    /// The same, as layout 1 has it: under its name's text, and with no time before 1970.
    pub(crate) fn of_first_layout(object: &Object, path: &str) -> Self {
        let member = Self::of(object, path);
        let first = Timestamp::from_second(1).unwrap_or_default();
        Self { path: path.into(), modified: member.modified.max(first), ..member }
    }

    pub(crate) fn of_file(file: &ItemFile) -> Self {
        let ItemFile { size, sha256, modified, id, .. } = *file;
        let (path, mode) =
            ([b"data/", &file.path.to_bytes()[..]].concat(), file.mode.unwrap_or(Mode::FILE));
        Self { path, size, sha256, modified, mode, source: Source::Stored(id) }
    }

    /// `time` stands in for one that is not known.
    pub(crate) fn of_folder(folder: &Folder, path: &str, time: Timestamp) -> Self {
        let made = Self::made("", Vec::new(), folder.modified.unwrap_or(time));
        Self {
            path: bytes_of(&format!("{path}/")),
            mode: folder.mode.unwrap_or(Mode::FOLDER),
            ..made
        }
    }

    pub(super) fn made(path: &str, text: Vec<u8>, modified: Timestamp) -> Self {
        let (size, sha256) = (text.len() as u64, Digest::of(&text));
        Self {
            path: path.into(),
            size,
            sha256,
            modified,
            mode: Mode::FILE,
            source: Source::Made(text.into()),
        }
    }

    /// With a path that is UTF-8: any other gets the escapes of a name.
    pub(crate) fn spelled_as_text(self) -> Self {
        match std::str::from_utf8(&self.path) {
            Ok(_) => self,
            Err(_) => Self {
                path: Name::from_bytes(&self.path)
                    .map_or(self.path.clone(), |name| name.as_str().into()),
                ..self
            },
        }
    }

    pub(crate) fn object(&self) -> Option<ObjectId> {
        if let Source::Stored(object) = self.source { Some(object) } else { None }
    }

    pub(crate) fn is_folder(&self) -> bool {
        self.path.ends_with(b"/")
    }

    /// What a tar of the folder `bag` has before its content.
    pub(super) fn head(&self, bag: &str) -> Vec<u8> {
        Head {
            path: &[bag.as_bytes(), &self.path].join(&b'/'),
            kind: if self.is_folder() { EntryType::Directory } else { EntryType::Regular },
            size: self.size,
            mode: self.mode.bits(),
            seconds: self.modified.as_second() - i64::from(self.modified.subsec_nanosecond() < 0),
        }
        .bytes()
    }

    /// `range` must lie within it.
    pub(crate) async fn open(&self, store: &Store, range: Range<u64>) -> Result<ByteStream> {
        match &self.source {
            Source::Stored(object) => Ok(store.get_range(*object, range).await?.boxed()),
            Source::Made(bytes) => {
                Ok(stream_of(bytes.slice(range.start as usize..range.end as usize)))
            }
        }
    }
}

fn bytes_of(text: &str) -> Vec<u8> {
    text.parse().map_or(text.into(), |name: Name| name.to_bytes())
}
