//! Bags that go out. They are streamed from their objects, with no copy in between.

use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::ops::Range;
use std::os::unix::{ffi::OsStrExt, fs::PermissionsExt};
use std::path::PathBuf;

use futures::{StreamExt, TryStreamExt, stream};
use jiff::Timestamp;

use super::tar::{END, padding};
use super::{Member, TAG_FILES, tag_files};
use crate::backend::{ByteStream, stream_of};
use crate::ingest::disk::{self, at, blocking};
use crate::ingest::unpack::walk;
use crate::{Digest, Folder, Hasher, Result, Store};

/// The most members of a bag that are each synced. A larger one syncs its whole filesystem, which
/// waits for everybody's writes, and is still quicker.
const SYNCED_ONE_BY_ONE: usize = 500;

/// The files whose first block is read ahead.
const AHEAD: usize = 8;

/// An AIP or a DIP, ready to be read.
pub struct Bag {
    store: Store,
    name: String,
    time: Timestamp,
    /// In order of path.
    members: Vec<Member>,
    /// The lines of its `bag-info.txt`, if its tag files are made here.
    info: Option<String>,
}

impl Bag {
    /// With `info`, its tag files are made anew.
    pub(crate) fn new(
        store: &Store,
        name: String,
        time: Timestamp,
        mut members: Vec<Member>,
        info: Option<String>,
    ) -> Self {
        if let Some(info) = &info {
            members.retain(|member| TAG_FILES.iter().all(|tag| tag.as_bytes() != member.path));
            members.extend(tag_files(&members, info, time));
        }
        members.sort_by(|one, other| one.path.cmp(&other.path));
        Self { store: store.clone(), name, time, members, info }
    }

    /// The same for a format that takes only UTF-8.
    pub(super) fn spelled_as_text(self) -> Self {
        let members = self.members.into_iter().map(Member::spelled_as_text).collect();
        Self::new(&self.store, self.name, self.time, members, self.info)
    }

    /// The name of its folder.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// A bag has this folder even if it has no file in it.
    pub(super) fn payload_folder(&self) -> Member {
        Member::of_folder(&Folder::default(), "data", self.time)
    }

    /// The length of its [tar](Self::into_tar).
    pub fn tar_size(&self) -> u64 {
        let length = |member: &Member| {
            member.head(&self.name).len() as u64 + member.size.next_multiple_of(512)
        };
        [self.payload_folder()].iter().chain(&self.members).map(length).sum::<u64>()
            + END.len() as u64
    }

    /// A digest that changes whenever a byte of its [tar](Self::into_tar) does. No content is read for it.
    pub fn tar_version(&self) -> Digest {
        let mut hasher = Hasher::default();
        for member in [self.payload_folder()].iter().chain(&self.members) {
            hasher.update(&member.head(&self.name));
            hasher.update(member.sha256.as_bytes());
        }
        hasher.finish()
    }

    pub(super) fn opened(self) -> stream::BoxStream<'static, Result<(Member, ByteStream)>> {
        let store = self.store;
        let open = move |member: Member| {
            let store = store.clone();
            async move { member.open(&store, 0..member.size).await.map(|content| (member, content)) }
        };
        stream::iter(self.members).map(open).buffered(AHEAD).boxed()
    }

    /// It as a tar of one folder. The same files give the same bytes.
    pub fn into_tar(self) -> ByteStream {
        self.into_tar_range(0..u64::MAX)
    }

    /// Those bytes of its [tar](Self::into_tar). Only the files that they are of are read.
    pub fn into_tar_range(self, range: Range<u64>) -> ByteStream {
        let mut window = Window { range, at: 0 };
        let end = Window { at: self.tar_size() - END.len() as u64, ..window.clone() }.of_bytes(END);
        let members = [self.payload_folder()].into_iter().chain(self.members);
        let (store, name) = (self.store, self.name);
        let parts = members.filter_map(move |member| {
            let head = window.of_bytes(&member.head(&name));
            let (wanted, filling) = (window.of(member.size), window.of_bytes(padding(member.size)));
            let store = store.clone();
            (!head.is_empty() || !wanted.is_empty() || !filling.is_empty()).then_some(async move {
                let content = match wanted.is_empty() {
                    true => stream::empty().boxed(),
                    false => member.open(&store, wanted).await?,
                };
                Ok::<_, crate::Error>(stream_of(head).chain(content).chain(stream_of(filling)))
            })
        });
        stream::iter(parts).buffered(AHEAD).try_flatten().chain(stream_of(end)).boxed()
    }

    /// Writes it into a new folder, durably, for others to read. So of its modes only "executable" counts.
    pub(crate) async fn write_to(self, folder: PathBuf) -> Result<()> {
        let (is_small, mut members) = (self.members.len() <= SYNCED_ONE_BY_ONE, self.opened());
        blocking(move || {
            fs::create_dir_all(folder.join("data")).map_err(at(&folder))?;
            while let Some((member, content)) =
                tokio::runtime::Handle::current().block_on(members.try_next())?
            {
                let path = folder.join(OsStr::from_bytes(&member.path));
                if member.is_folder() {
                    fs::create_dir_all(&path).map_err(at(&path))?;
                    continue;
                }
                path.parent().map_or(Ok(()), fs::create_dir_all).map_err(at(&path))?;
                let file = File::create_new(&path).map_err(at(&path))?;
                disk::copy_into(content, &file, &path)?;
                // Not every filesystem takes every time, or any mode.
                let _ = std::time::SystemTime::try_from(member.modified)
                    .map(|time| file.set_modified(time));
                if member.mode.bits() & 0o100 != 0 {
                    let bits = file.metadata().map_err(at(&path))?.permissions().mode();
                    let _ =
                        file.set_permissions(Permissions::from_mode(bits | (bits & 0o444) >> 2));
                }
            }
            if is_small {
                return walk(&folder, &[]).try_for_each(|entry| {
                    let (path, _) = entry?;
                    File::open(&path).and_then(|file| file.sync_all()).map_err(at(&path))
                });
            }
            File::open(&folder)
                .and_then(|folder| Ok(rustix::fs::syncfs(folder)?))
                .map_err(at(&folder))
        })
        .await
    }
}

/// Tells which part of each stretch of a stream, in turn, lies within a range.
#[derive(Clone)]
struct Window {
    range: Range<u64>,
    at: u64,
}

impl Window {
    fn of(&mut self, length: u64) -> Range<u64> {
        let [start, end] =
            [self.range.start, self.range.end].map(|edge| edge.saturating_sub(self.at).min(length));
        self.at += length;
        start..end.max(start)
    }

    fn of_bytes(&mut self, bytes: &[u8]) -> Vec<u8> {
        let Range { start, end } = self.of(bytes.len() as u64);
        bytes[start as usize..end as usize].into()
    }
}

impl std::fmt::Debug for Bag {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Bag").field("name", &self.name).field("files", &self.members.len()).finish()
    }
}
