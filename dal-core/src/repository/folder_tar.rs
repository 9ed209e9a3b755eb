//! A folder of objects as a tar.

use bytes::Bytes;
use futures::TryStreamExt;
use tar::EntryType;

use super::Repository;
use crate::backend::ByteStream;
use crate::ingest::tar_parts::{END, Head, padding};
use crate::{Error, ListOptions, Mode, Object, Result};

/// The most bytes of a file's name on the usual filesystems.
const MAX_COMPONENT: usize = 255;

/// Gives each object a path that unpacks within its folder, and beside every other.
#[derive(Default)]
struct Paths {
    /// The paths of the earlier files that a later one could start with. Names come in order.
    files: Vec<Vec<u8>>,
}

impl Paths {
    /// `name` is what follows the folder's own name.
    fn of(&mut self, name: &[u8], object: &Object) -> Vec<u8> {
        self.files.retain(|file| name.starts_with(file));
        let is_odd = |part: &[u8]| matches!(part, b"" | b"." | b"..") || part.len() > MAX_COMPONENT;
        let is_below_a_file = self.files.iter().any(|file| name.get(file.len()) == Some(&b'/'));
        if is_below_a_file || name.split(|&byte| byte == b'/').any(is_odd) {
            let last = name.rsplit(|&byte| byte == b'/').next().unwrap_or_default();
            return [
                format!("odd-name.{}.", object.id).as_bytes(),
                &last[last.len().saturating_sub(100)..],
            ]
            .concat();
        }
        self.files.push(name.into());
        name.into()
    }
}

/// Downloading.
impl Repository {
    /// The newest object of each name within reach in a folder, as a tar of that folder.
    ///
    /// A name that is no path, such as one with `..`, comes out as `odd-name.<id>.<its end>`. The stream
    /// ends in an error at an object that cannot be read.
    pub async fn folder_tar(&self, folder: &str) -> Result<ByteStream> {
        let prefix = if folder.is_empty() || folder.ends_with('/') {
            folder.into()
        } else {
            format!("{folder}/")
        };
        let own = prefix.parse::<crate::Name>()?.to_bytes();
        let top =
            own.rsplit(|&byte| byte == b'/').find(|part| !matches!(*part, b"" | b"." | b".."));
        let (top, skipped) = (top.unwrap_or(b"objects").to_vec(), own.len());
        let (repository, mut options) = (self.clone(), ListOptions::prefix(&prefix));
        let mut page = self.list_page(options.clone()).await?;
        if page.objects.is_empty() && page.next.is_none() {
            return Err(Error::not_found(format!("there is no object in the folder {folder:?}")));
        }
        Ok(Box::pin(async_stream::try_stream! {
            let (mut paths, mut undecided) = (Paths::default(), None);
            loop {
                let mut objects: Vec<Object> = undecided.take().into_iter().chain(page.objects).collect();
                objects = objects.chunk_by(|one, next| one.name == next.name).filter_map(|versions| versions.last().cloned()).collect();
                // The next page may have a newer one.
                undecided = objects.pop_if(|_| page.next.is_some());
                for object in objects {
                    let name = object.name.to_bytes().split_off(skipped);
                    let is_marker = object.size == 0 && name.last().is_none_or(|&last| last == b'/');
                    if is_marker {
                        continue;
                    }
                    yield head(&[&top[..], &paths.of(&name, &object)].join(&b'/'), &object);
                    let mut content = repository.store.get(object.id).await?;
                    while let Some(chunk) = content.try_next().await? {
                        yield chunk;
                    }
                    yield Bytes::from_static(padding(object.size));
                }
                let Some(next) = page.next else { break };
                options.after = Some(next);
                page = repository.list_page(options.clone()).await?;
            }
            yield Bytes::from_static(END);
        }))
    }
}

fn head(path: &[u8], object: &Object) -> Bytes {
    let (mode, time) =
        (object.mode.unwrap_or(Mode::FILE).bits(), object.modified.unwrap_or(object.stored));
    Head { path, kind: EntryType::Regular, size: object.size, mode, seconds: time.as_second() }
        .bytes()
        .into()
}
