//! Writing a storage root of OCFL 1.1, in the hashed n-tuple layout.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use serde_json::json;

use super::export::{Exported, OBJECT, REPORT};
use crate::backend::{ByteStream, reader_of};
use crate::ingest::disk::{self, at, blocking};
use crate::{Digest, Error, Result};

const LAYOUT: &str = "0004-hashed-n-tuple-storage-layout";

/// Where an object is until it is whole.
const DRAFT: &str = "unfinished-export";

/// An object's folder by the layout's defaults.
pub(super) fn place_of(id: &str) -> String {
    let digest = Digest::of(id).to_string();
    format!("{}/{}/{}/{digest}", &digest[..3], &digest[3..6], &digest[6..9])
}

/// A storage root that is being written. It is declared as one only when it is [finished](Self::finish),
/// so no tool takes a part for the whole.
#[derive(Debug)]
pub struct StorageRoot {
    folder: PathBuf,
}

impl StorageRoot {
    /// Begins one in a folder that is new or empty.
    pub async fn create(folder: &Path) -> Result<Self> {
        let folder = folder.to_owned();
        blocking(move || {
            // A filesystem's own root has this one.
            if disk::entries(&folder)?.iter().any(|path| !path.ends_with("lost+found")) {
                let folder = folder.display();
                return Err(Error::refused(format!("{folder} is not empty: give a new folder")));
            }
            fs::create_dir_all(folder.join(DRAFT)).map_err(at(&folder))?;
            Ok(Self { folder })
        })
        .await
    }

    /// Adds the object in an [item's tar](crate::ingest::Ingest::ocfl_tar), whole or not at all.
    pub async fn add(&mut self, tar: ByteStream) -> Result<Exported> {
        // The stream's own error, whose kind would be lost on the way through `tar`.
        let failure = Arc::new(Mutex::new(None));
        let noted = failure.clone();
        let reader =
            reader_of(tar.inspect_err(move |error| *noted.lock() = Some(error.clone())).boxed());
        let folder = self.folder.clone();
        blocking(move || {
            let draft = folder.join(DRAFT).join(OBJECT);
            disk::remove(&draft)?;
            let exported = unpack(reader, &draft).map_err(|error| failure.lock().take().unwrap_or(error))?;
            let place = folder.join(place_of(&exported.id));
            if place.exists() {
                return Err(Error::refused(format!(
                    "another item has the OCFL id {:?} too: export this one into a folder of its own",
                    exported.id
                )));
            }
            place.parent().map_or(Ok(()), fs::create_dir_all).map_err(at(&place))?;
            fs::rename(&draft, &place).map_err(at(&place)).map(|()| exported)
        })
        .await
    }

    /// Makes all of it durable, and then declares it.
    pub async fn finish(self) -> Result<()> {
        let Self { folder } = self;
        blocking(move || {
            disk::remove(&folder.join(DRAFT))?;
            let description =
                "Each object lies under the SHA-256 of its id, in three levels of three digits.";
            let layout = json!({ "extension": LAYOUT, "description": description });
            let settings = json!({
                "extensionName": LAYOUT,
                "digestAlgorithm": "sha256",
                "tupleSize": 3,
                "numberOfTuples": 3,
                "shortObjectRoot": false,
            });
            let extension = folder.join("extensions").join(LAYOUT);
            let write = || {
                fs::create_dir_all(&extension)?;
                fs::write(extension.join("config.json"), format!("{settings:#}\n"))?;
                fs::write(folder.join("ocfl_layout.json"), format!("{layout:#}\n"))?;
                Ok(rustix::fs::syncfs(File::open(&folder)?)?)
            };
            write().map_err(at(&folder))?;
            disk::replace(&folder.join("0=ocfl_1.1"), b"ocfl_1.1\n")
        })
        .await
    }
}

fn unpack(mut reader: impl Read, draft: &Path) -> Result<Exported> {
    let mut report = None;
    for entry in tar::Archive::new(&mut reader).entries()? {
        let mut entry = entry?;
        let path = entry.path()?.into_owned();
        if path == Path::new(REPORT) {
            report =
                Some(serde_json::from_reader(io::BufReader::new(entry)).map_err(Error::other)?);
            continue;
        }
        let is_plain =
            |path: &&Path| path.components().all(|part| matches!(part, Component::Normal(_)));
        let within = path.strip_prefix(OBJECT).ok().filter(is_plain);
        let place = draft.join(
            within.ok_or_else(|| Error::invalid(format!("{path:?} is no part of an object")))?,
        );
        place.parent().map_or(Ok(()), fs::create_dir_all).map_err(at(&place))?;
        File::create_new(&place)
            .and_then(|mut file| io::copy(&mut entry, &mut file))
            .map_err(at(&place))?;
    }
    io::copy(&mut reader, &mut io::sink())?;
    report.ok_or_else(|| Error::other("the object's tar is cut short"))
}
