//! The names of files on a tier and in staging. They are made of ids alone, never of users' text.

use std::str::FromStr;

use crate::backend::Key;
use crate::{ContainerId, Digest};

/// The id that a file's name starts with, if `suffix` is the rest of it.
pub(crate) fn id_of<T: FromStr>(key: &Key, suffix: &str) -> Option<T> {
    key.file_name().strip_suffix(suffix)?.parse().ok()
}

/// The content of a container's `.sha256` file, as `sha256sum` writes it.
pub(crate) fn checksum_line(container: ContainerId, sha256: Digest) -> String {
    format!("{sha256}  {container}.tar\n")
}

pub(crate) fn parse_checksum_line(container: ContainerId, bytes: &[u8]) -> Option<Digest> {
    let sha256 = std::str::from_utf8(bytes.get(..64)?).ok()?.parse().ok()?;
    (bytes == checksum_line(container, sha256).as_bytes()).then_some(sha256)
}

pub(crate) mod tier {
    use jiff::{Timestamp, tz::TimeZone};

    use super::{ContainerId, Key};

    pub(crate) const TAR: &str = ".tar";
    pub(crate) const CHECKSUM: &str = ".tar.sha256";
    pub(crate) const TAIL: &str = ".tar.tail";

    pub(crate) fn marker() -> Key {
        Key::trusted("dal-tier.json")
    }

    pub(crate) fn markers() -> Key {
        Key::trusted("markers")
    }

    /// A marker that replaces the one before it, whose file may not be overwritten.
    pub(crate) fn later_marker(generation: u64) -> Key {
        Key::trusted(format!("markers/{generation}.json"))
    }

    /// An empty file that shows whether two tiers are one place.
    pub(crate) fn probe(id: uuid::Uuid) -> Key {
        Key::trusted(format!("markers/{id}.probe"))
    }

    pub(crate) fn containers() -> Key {
        Key::trusted("containers")
    }

    /// Has the files that stand in for damaged ones, on a tier that refuses overwrites.
    pub(crate) fn repaired() -> Key {
        Key::trusted("containers/repaired")
    }

    /// The place of a file's replacement. It sorts after the file, and lies as deep.
    pub(crate) fn replacement(of: &Key, number: u32) -> Key {
        Key::trusted(format!("{}/{number}/{}", repaired(), of.file_name()))
    }

    /// Which file of which container `key` is, and which replacement of it, or else 0.
    pub(crate) fn parse(key: &Key) -> Option<(ContainerId, &'static str, u32)> {
        let named = |suffix| Some((super::id_of(key, suffix)?, suffix));
        let (id, suffix) = [TAR, CHECKSUM, TAIL].into_iter().find_map(named)?;
        let first = file(id, suffix);
        if *key == first {
            return Some((id, suffix, 0));
        }
        let number = key.as_str().rsplit('/').nth(1)?.parse().ok()?;
        (*key == replacement(&first, number)).then_some((id, suffix, number))
    }

    /// The folders of the months from `first` to `last`.
    pub(crate) fn months(first: Timestamp, last: Timestamp) -> Vec<Key> {
        let number = |time: Timestamp| {
            let date = TimeZone::UTC.to_datetime(time);
            i32::from(date.year()) * 12 + i32::from(date.month()) - 1
        };
        let folder = |month: i32| format!("containers/{:04}/{:02}", month / 12, month % 12 + 1);
        (number(first)..=number(last)).map(folder).map(Key::trusted).collect()
    }

    /// A folder for each month keeps folders small and lets people find their way.
    pub(crate) fn file(container: ContainerId, suffix: &str) -> Key {
        let month = container.created().strftime("%Y/%m");
        Key::trusted(format!("containers/{month}/{container}{suffix}"))
    }
}

pub(crate) mod staging {
    use std::fmt::Display;

    use super::{ContainerId, Digest, Key};
    use crate::ObjectId;

    /// A folder of staging.
    #[derive(Clone, Copy)]
    pub(crate) struct Folder(&'static str);

    /// Containers that are not yet preserved.
    pub(crate) const CONTAINERS: Folder = Folder("containers");
    /// Objects that are not yet packed.
    pub(crate) const LOOSE: Folder = Folder("loose");
    /// Empty files whose names list the outputs of a rewrite that has not switched yet.
    pub(crate) const DRAFTS: Folder = Folder("drafts");
    /// Containers put together from copies. They are never the only holder of anything.
    pub(crate) const SCRATCH: Folder = Folder("scratch");
    /// Bytes that no record accounts for, kept in case they were acknowledged.
    pub(crate) const ASIDE: Folder = Folder("aside");
    /// Damaged blocks of lost objects, where a copy that has gone differed from the remains.
    pub(crate) const VARIANTS: Folder = Folder("variants");
    /// Files that were given to heal lost objects, each under its SHA-256.
    pub(crate) const ORIGINALS: Folder = Folder("originals");
    /// Parts of uploads that are not finished, each as `<upload>.<piece>`.
    pub(crate) const PIECES: Folder = Folder("pieces");
    /// Empty files whose names say whose staging this is, and which container left it last.
    pub(crate) const NODE: Folder = Folder("node");

    impl Folder {
        pub(crate) fn key(self) -> Key {
            Key::trusted(self.0)
        }

        pub(crate) fn file(self, name: impl Display) -> Key {
            Key::trusted(format!("{}/{name}", self.0))
        }

        /// For bytes that lay at `offset` in a container or an object.
        pub(crate) fn stretch(self, owner: impl Display, offset: u64, sha256: Digest) -> Key {
            let digest = const_hex::encode(&sha256.as_bytes()[..8]);
            self.file(format_args!("{owner}.{offset}.{digest}"))
        }
    }

    pub(crate) fn container(id: ContainerId) -> Key {
        CONTAINERS.file(format_args!("{id}.tar"))
    }

    pub(crate) fn draft(outputs: &[ContainerId]) -> Key {
        DRAFTS.file(outputs.iter().map(ToString::to_string).collect::<Vec<_>>().join("."))
    }

    /// An empty file that makes the sweep set loose files with no record aside.
    pub(crate) fn see_loose() -> Key {
        ASIDE.file("see-the-loose-folder")
    }

    pub(crate) const FREED: &str = ".freed";

    pub(crate) fn freed(id: ContainerId) -> Key {
        NODE.file(format_args!("{id}{FREED}"))
    }

    pub(crate) fn loose(id: ObjectId) -> Key {
        LOOSE.file(id)
    }
}
