//! A verified object's versions as submissions. Each is a tar of its record and of the bytes that no
//! earlier version has. The same version gives the same tar, so one that was cut off is resumed.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;

use futures::{StreamExt, TryStreamExt, stream};

use super::INVENTORY;
use super::content::Verified;
use super::inventory::{Inventory, Version};
use super::members::{streamed, whole};
use super::object::{SourceObject, below};
use super::version::{Entry, OcflVersion, Record, fingerprint};
use crate::backend::{ByteStream, stream_of};
use crate::ingest::bag::tar::END;
use crate::ingest::disk::{self, at};
use crate::ingest::unpack::clean;
use crate::{Digest, Error, Result};

impl Inventory {
    /// What [`OcflVersion::stated`] is for one of its versions.
    pub(super) fn stated(&self, version: &Version) -> Digest {
        fingerprint(
            version.state.iter().map(|(path, at)| (&**path, self.manifest[*at].digest.clone())),
        )
    }
}

pub(super) struct Submissions {
    object: SourceObject,
    verified: Verified,
    beside: Option<Digest>,
    /// For each entry of the manifest, the number of the first version that has it, and its first path there.
    firsts: HashMap<usize, (u32, String)>,
    /// For each entry of the manifest, by algorithm.
    fixity: HashMap<usize, BTreeMap<String, String>>,
}

impl Submissions {
    /// Fails if any version is past a limit, so that none is deposited.
    pub(super) fn of(object: SourceObject, verified: Verified) -> Result<Self> {
        let inventory = &object.inventory;
        let mut firsts = HashMap::new();
        for (version, number) in inventory.versions.iter().zip(1..) {
            for (path, at) in &version.state {
                clean(format!("{}{path}", Record::CONTENT).as_bytes()).map_err(|error| {
                    error.context(format_args!("{} cannot be archived", version.name))
                })?;
                firsts.entry(*at).or_insert_with(|| (number, path.clone()));
            }
        }
        let entries = inventory.manifest.iter().zip(0..);
        let places: HashMap<_, usize> = entries
            .flat_map(|(content, at)| content.paths.iter().map(move |path| (path, at)))
            .collect();
        let mut fixity = HashMap::<_, BTreeMap<_, _>>::new();
        for (algorithm, block) in &inventory.fixity {
            for content in block {
                for &at in content.paths.iter().filter_map(|path| places.get(path)) {
                    fixity.entry(at).or_default().insert(algorithm.clone(), content.digest.clone());
                }
            }
        }
        let all = Self { beside: object.logs_and_extensions()?, object, verified, firsts, fixity };
        match (1..=all.count())
            .map(|number| all.version(number))
            .find(|own| own.bytes() > OcflVersion::MAX_BYTES)
        {
            Some(OcflVersion { version, .. }) => Err(Error::invalid(format!(
                "the id, the message and the user of {version} are past the limit of 64 KiB"
            ))),
            None => Ok(all),
        }
    }

    pub(super) fn count(&self) -> u32 {
        self.object.inventory.versions.len() as u32
    }

    pub(super) fn version(&self, number: u32) -> OcflVersion {
        let inventory = &self.object.inventory;
        let version = &inventory.versions[number as usize - 1];
        let sha256 = |at: usize| self.verified.contents[at].1.to_string();
        OcflVersion {
            id: inventory.id.clone(),
            version: version.name.clone(),
            created: version.created.clone(),
            message: version.message.clone(),
            user: version.user.clone(),
            algorithm: inventory.algorithm.clone(),
            stated: inventory.stated(version),
            beside: self.beside.filter(|_| number == self.count()),
            content: fingerprint(version.state.iter().map(|(path, at)| (&**path, sha256(*at)))),
        }
    }

    pub(super) fn tar(&self, number: u32) -> Result<ByteStream> {
        let SourceObject { folder, inventory, .. } = &self.object;
        let is_newest = number == self.count();
        let (mut files, mut members) = (Vec::new(), Vec::new());
        for (path, at) in &inventory.versions[number as usize - 1].state {
            let (content, (size, sha256)) = (&inventory.manifest[*at], self.verified.contents[*at]);
            let (first, first_path) = &self.firsts[at];
            let is_new = *first == number && first_path == path;
            if is_new {
                members.push((
                    format!("{}{path}", Record::CONTENT),
                    folder.join(&content.paths[0]),
                    size,
                ));
            }
            files.push(Entry {
                path: path.clone(),
                sha256,
                digest: content.digest.clone(),
                brought_by: Some(*first).filter(|_| !is_new),
                fixity: self
                    .fixity
                    .get(at)
                    .filter(|_| is_new || is_newest)
                    .cloned()
                    .unwrap_or_default(),
            });
        }
        for path in self.beside(number) {
            let place = folder.join(&path);
            let size = place.metadata().map_err(at(&place))?.len();
            members.push((format!("{}{path}", Record::BESIDE), place, size));
        }
        let record = Record {
            version: self.version(number),
            follows: (number > 1).then(|| self.version(number - 1).content),
            files,
            unchecked: self.verified.unchecked.iter().filter(|_| is_newest).cloned().collect(),
        };
        let text = serde_json::to_vec(&record).map_err(Error::other)?;
        let first = stream_of(whole(Record::FILE, &text));
        let rest = stream::iter(members)
            .flat_map(|(path, place, size)| streamed(&path, size, exactly(place, size)));
        Ok(first.chain(rest).chain(stream_of(END)).boxed())
    }

    /// The files that are in no state. Those of the object as a whole go with its newest version.
    fn beside(&self, number: u32) -> Vec<String> {
        let SourceObject { inventory, files, .. } = &self.object;
        let own = format!("{}/", inventory.versions[number as usize - 1].name);
        let content = format!("{own}{}/", inventory.content_folder);
        let is_in_other_folder =
            |path: &&String| path[own.len()..].contains('/') && !path.starts_with(&content);
        let mut paths: Vec<_> = below(files, &own).filter(is_in_other_folder).cloned().collect();
        if number == self.count() {
            paths.extend(below(files, "logs/").chain(below(files, "extensions/")).cloned());
            paths.extend(inventory.unused().map(|content| content.paths[0].clone()));
            paths.push(INVENTORY.into());
        }
        paths
    }
}

fn exactly(place: PathBuf, size: u64) -> ByteStream {
    Box::pin(async_stream::try_stream! {
        let (mut chunks, mut sent) = (disk::stream(place.clone()), 0);
        while let Some(chunk) = chunks.try_next().await? {
            sent += chunk.len() as u64;
            if sent > size {
                break;
            }
            yield chunk;
        }
        if sent != size {
            Err(Error::other(format!("{} changed while it was read", place.display())))?;
        }
    })
}
