//! A deposit while it is ingested: its files and entities.

use std::io::{BufReader, BufWriter};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use jiff::Timestamp;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::disk::blocking;
use super::in_place::InPlace;
use super::ledger::Ledger;
use super::{Audience, DepositInfo, Ingest, ItemId, Right};
use crate::archive::Entity;
use crate::model::words;
use crate::{Digest, Error, Identification, Metadata, Mode, Name, Result};

/// The part that is the [`Sip`].
const CONTENTS: &str = "contents";

/// A SIP with more is saved compressed, since its JSON would take as much memory as itself.
const MANY_FILES: usize = 50_000;
const GZIP: &[u8] = b"\x1f\x8b";

words! {
    /// What a file is to its package.
    #[derive(Default)]
    FileRole {
        /// Content, which goes to the `+a` representation.
        #[default]
        Payload = "payload",
        /// The submission's own account of itself, such as a bag's manifest.
        Tag = "tag",
        /// A converter's output, which goes to the `+b` representation.
        Converted = "converted",
        /// A system's litter, which is not archived.
        LeftOut = "left_out",
    }
}

/// One file of a SIP.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SipFile {
    /// Its path in the submission.
    pub submitted: Name,
    /// Its path in the item.
    pub path: Name,
    /// What it is to the package.
    pub role: FileRole,
    /// Where its bytes are, from the SIP's [folder](SipRef::folder). No user's text is in it but an extension.
    pub stored: String,
    /// Its length in bytes.
    pub size: u64,
    /// Its SHA-256.
    pub sha256: Digest,
    /// Its modification time.
    pub modified: Option<Timestamp>,
    /// Its permission bits.
    #[serde(default)]
    pub mode: Option<Mode>,
    /// Its media type, by its content.
    pub format: Option<String>,
    /// Its format by PRONOM's signatures, if any are loaded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub identification: Option<Box<Identification>>,
    /// The id of its File entity.
    pub entity: Option<String>,
    /// The path of the file that it was converted from.
    pub source: Option<Name>,
    /// The audience that it was converted for.
    pub audience: Option<Audience>,
    /// What the depositor says of it, each key with `dc.` or another prefix before it.
    #[serde(default, skip_serializing_if = "Metadata::is_empty")]
    pub(super) meta: Metadata,
    /// The earlier object of the item that has its bytes, so that they are not stored again.
    #[serde(skip)]
    pub(super) kept_as: Option<Name>,
    /// The kind of archive that it is, if it is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) archive: Option<String>,
    /// It is an AppleDouble file that has a resource fork.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) has_fork: bool,
    /// Its bytes are in the submission, and not yet where [`stored`](Self::stored) says.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) in_place: Option<InPlace>,
}

impl SipFile {
    /// Whether it is the submission itself, which is kept beside what was read from it.
    pub(super) fn is_original(&self) -> bool {
        self.stored == super::deposit::SUBMISSION
    }
}

/// One folder of a SIP.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct SipFolder {
    pub(super) submitted: Name,
    /// Its path in the item, or among the tag files.
    pub(super) path: Name,
    pub(super) role: FileRole,
    pub(super) modified: Option<Timestamp>,
    pub(super) mode: Option<Mode>,
}

/// All that the services know of a deposit.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sip {
    /// Its files.
    pub files: Vec<SipFile>,
    /// The entities that the depositor described.
    pub entities: Vec<Entity>,
    /// The rights in its `premis.xml`, if it has one.
    pub rights: Option<Vec<Right>>,
    /// What the submission says of its item.
    #[serde(default)]
    pub description: Metadata,
    /// It names its item by a persistent identifier.
    #[serde(default)]
    pub(super) is_identified: bool,
    /// The OCFL version that it is, if it is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) ocfl: Option<super::ocfl::OcflVersion>,
    /// The item that it is for, once identifiers are assigned.
    pub item: Option<ItemId>,
    /// In order of their submitted paths.
    #[serde(default)]
    pub(super) folders: Vec<SipFolder>,
    /// The folder that held all of it, and is no part of the item's paths.
    #[serde(default)]
    pub(super) top: Option<Name>,
    #[serde(default)]
    pub(super) ledger: Ledger,
    /// Whether the submission was unpacked, so that it may be a bag or have a top folder.
    pub(super) unpacked: bool,
}

impl Sip {
    /// The files that have this role.
    pub fn files_that_are(&self, role: FileRole) -> impl Iterator<Item = &SipFile> {
        self.files.iter().filter(move |file| file.role == role)
    }
}

/// The way to one deposit's SIP, which is what a service is given.
#[derive(Clone, Debug)]
pub struct SipRef {
    pub(super) ingest: Ingest,
    pub(super) deposit: DepositInfo,
    pub(super) folder: PathBuf,
    /// The SIP as one built-in service has saved it, which the next takes without reading it back.
    pub(super) handed_on: Option<Arc<Mutex<Option<Sip>>>>,
}

impl SipRef {
    /// The pipeline, which acts as the depositor.
    pub fn ingest(&self) -> &Ingest {
        &self.ingest
    }

    /// What was deposited.
    pub fn deposit(&self) -> &DepositInfo {
        &self.deposit
    }

    /// Its folder in the work area. All that is in its `data/` goes when the deposit ends.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The submission, as it arrived.
    pub fn submission(&self) -> PathBuf {
        self.folder.join(super::deposit::SUBMISSION)
    }

    /// The SIP as the last service left it.
    pub async fn load(&self) -> Result<Sip> {
        let (mut contents, folder) = (self.load_in_place().await?, self.folder.clone());
        blocking(move || contents.write_out(&folder).map(|()| contents)).await
    }

    /// The same, for those who read its files by way of [`SipFile::open`].
    pub(super) async fn load_in_place(&self) -> Result<Sip> {
        let at_hand = self.handed_on.as_ref().and_then(|slot| slot.lock().take());
        match at_hand {
            Some(contents) => Ok(contents),
            None => self.load_part(CONTENTS).await,
        }
    }

    /// Replaces the SIP, durably.
    pub async fn save(&self, sip: Sip) -> Result<()> {
        let (bytes, sip) = blocking(move || {
            let bytes = if sip.files.len() > MANY_FILES { gzipped(&sip) } else { plain(&sip) };
            Ok((bytes?, sip))
        })
        .await?;
        self.ingest.parts.sips.put(self.deposit.id, CONTENTS, bytes).await?;
        if let Some(slot) = &self.handed_on {
            *slot.lock() = Some(sip);
        }
        Ok(())
    }

    pub(super) async fn load_part<T: DeserializeOwned + Default + Send + 'static>(
        &self,
        part: &str,
    ) -> Result<T> {
        let Some(json) = self.ingest.parts.sips.get(self.deposit.id, part).await? else {
            return Ok(T::default());
        };
        blocking(move || {
            let value = match json.starts_with(GZIP) {
                true => serde_json::from_reader(BufReader::new(GzDecoder::new(&json[..]))),
                false => serde_json::from_slice(&json),
            };
            value.map_err(|error| Error::other(format!("the staged SIP is damaged: {error}")))
        })
        .await
    }

    pub(super) async fn save_part(
        &self,
        part: &str,
        value: impl Serialize + Send + 'static,
    ) -> Result<()> {
        let json = blocking(move || plain(&value)).await?;
        self.ingest.parts.sips.put(self.deposit.id, part, json).await
    }
}

fn plain(value: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(value).map_err(Error::other)
}

fn gzipped(value: &impl Serialize) -> Result<Vec<u8>> {
    let encoder = GzEncoder::new(Vec::new(), Compression::fast());
    let mut writer = BufWriter::with_capacity(64 << 10, encoder);
    serde_json::to_writer(&mut writer, value).map_err(Error::other)?;
    Ok(writer.into_inner().map_err(|error| error.into_error())?.finish()?)
}
