//! What is said of a deposit, and what is known of it.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use super::naming::{MAX_NAME_BYTES, default_name};
use crate::ingest::code_page::CodePage;
use crate::ingest::{ItemId, Right};
use crate::model::{amendment, id, words};
use crate::{Contractor, Digest, Error, Metadata, Mode, Name, NodeId, Result};

id!(DepositId, "a deposit");

/// The forms that a submission can come in. Each has a [`DepositManager`](super::DepositManager).
pub mod packaging {
    /// An archive file or one single file, told apart by content. It may hold a bag.
    pub const AUTO: &str = "auto";
    /// A tar of one folder, as [`submission`](crate::ingest::submission) makes it.
    pub const FOLDER: &str = "folder";
    /// One file, which is not unpacked whatever it is.
    pub const BINARY: &str = "binary";
    /// An archive file, which may hold a bag.
    pub const ARCHIVE: &str = "archive";
    /// An archive file that must hold a bag.
    pub const BAGIT: &str = "bagit";
    /// The reference of an upload, which is then taken as for [`AUTO`].
    pub const UPLOAD: &str = "upload";
    /// A DCP document, whose extant Files refer to uploads.
    pub const DCP: &str = "dcp";
    /// One version of an OCFL object, as [`ocfl::import`](crate::ingest::ocfl::import) sends it.
    pub const OCFL: &str = "ocfl";
}

words! {
    /// How far a deposit has come.
    #[derive(Default)]
    DepositStatus {
        /// It waits for its turn, or for another try at its last step.
        #[default]
        Queued = "queued",
        /// The services are at work.
        Running = "running",
        /// It is a package now.
        Archived = "archived",
        /// Nothing of it is archived. Its submission is kept for a retry.
        Failed = "failed",
    }
}

/// What is said of a submission as it is deposited.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct DepositOptions {
    /// Whose it is.
    pub contractor: Contractor,
    /// The item's name, or the id of one of the contractor's items. If that exists, this is a delta.
    pub name: String,
    /// Whether someone has chosen `name`, which one that differs from the default counts as. Files that
    /// join an item through a default name, from a source of another name, are not published.
    #[serde(default)]
    pub named: bool,
    /// Refuse to join an item that exists.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub new: bool,
    /// The code page of the names that are not UTF-8, such as `cp850`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub encoding: Option<String>,
    /// The name of the submitted file or folder.
    pub file_name: Name,
    /// Its modification time.
    pub modified: Option<Timestamp>,
    /// Its permission bits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mode: Option<Mode>,
    /// One of the [`packaging`]s.
    pub packaging: String,
    /// Its media type, as the depositor states it.
    pub content_type: Option<String>,
    /// Its SHA-256. If one is stated and the bytes have another, nothing is deposited.
    pub sha256: Option<Digest>,
    /// Rights in place of the item's earlier ones. A `premis.xml` outranks them for the audiences that it names.
    pub publish: Option<Vec<Right>>,
    /// Keys of the item's description. They outrank what the submission itself says.
    #[serde(default, skip_serializing_if = "Metadata::is_empty")]
    #[cfg_attr(feature = "openapi", schema(value_type = std::collections::BTreeMap<String, String>))]
    pub meta: Metadata,
    /// The submission is the item's whole content, so files that it lacks leave the item.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub replace: bool,
    /// Its depositor may not publish. The item's rights then grant no more than before, whatever a
    /// `premis.xml` says, and its files are not published under those that the item has.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub no_publish: bool,
}

impl DepositOptions {
    /// For the default contractor, with the file's name less its extension as the item's.
    pub fn of_file(file_name: Name) -> Self {
        Self::of(file_name, packaging::AUTO)
    }

    /// The same for a tar of one folder, whose whole name is the item's.
    pub fn of_folder(name: Name) -> Self {
        Self::of(name, packaging::FOLDER)
    }

    fn of(file_name: Name, packaging: &str) -> Self {
        let (contractor, named, new, encoding, modified, mode, content_type, sha256, publish) =
            Default::default();
        Self {
            contractor,
            name: default_name(&file_name, packaging == packaging::FOLDER),
            named,
            new,
            encoding,
            file_name,
            modified,
            mode,
            packaging: packaging.into(),
            content_type,
            sha256,
            publish,
            meta: Metadata::new(),
            replace: false,
            no_publish: false,
        }
    }

    /// Sets the item's name, as one that someone has chosen.
    pub fn choose_name(&mut self, name: impl Into<String>) {
        (self.name, self.named) = (name.into(), true);
    }

    /// Whether the item's name is only what the file's name gives.
    pub fn has_default_name(&self) -> bool {
        let is_folder = self.packaging == packaging::FOLDER;
        !self.named
            && self.name.trim().nfc().eq(default_name(&self.file_name, is_folder).trim().nfc())
    }

    /// Fails if `label` is no value for [`encoding`](Self::encoding), so that nothing is sent in vain.
    pub fn check_encoding(label: &str) -> Result<()> {
        label.parse::<CodePage>().map(drop)
    }

    pub(crate) fn code_page(&self) -> Result<Option<CodePage>> {
        self.encoding.as_deref().map(str::parse).transpose()
    }

    /// A name is the same name from a Mac as from elsewhere.
    pub(crate) fn checked(mut self) -> Result<Self> {
        self.named = !self.has_default_name();
        if let Some(text) =
            self.code_page()?.and_then(|page| page.decode_odd_parts(&self.file_name.to_bytes()))
        {
            self.file_name = Name::from_bytes(text)?;
            if !self.named {
                self.name = default_name(&self.file_name, self.packaging == packaging::FOLDER);
            }
        }
        self.name = item_name(&self.name)?;
        amendment::require_valid(&self.meta)?;
        if self.new && self.replace {
            return Err(Error::invalid(
                "a deposit cannot both be new and replace an item's content",
            ));
        }
        if self.content_type.as_ref().is_some_and(|stated| stated.len() > 255)
            || self.publish.as_ref().is_some_and(|rights| rights.len() > 100)
        {
            return Err(Error::invalid(
                "a deposit can state a media type of 255 bytes, and 100 rights",
            ));
        }
        Ok(self)
    }
}

/// An item's name as it is kept.
pub(crate) fn item_name(stated: &str) -> Result<String> {
    let name: String = stated.trim().nfc().collect();
    if !(1..=MAX_NAME_BYTES).contains(&name.len()) || name.contains('\0') {
        return Err(Error::invalid(format!(
            "an item's name has 1 to {MAX_NAME_BYTES} bytes, none of them zero"
        )));
    }
    Ok(name)
}

/// One service that has run.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Step {
    /// The service's name.
    pub service: String,
    /// When it ended.
    pub time: Timestamp,
    /// What it did.
    pub detail: String,
}

/// One submission on its way in, or after it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct DepositInfo {
    /// Its id.
    pub id: DepositId,
    /// How far it has come.
    pub status: DepositStatus,
    /// What was deposited. Its `sha256` is known once it has arrived.
    #[serde(flatten)]
    pub options: DepositOptions,
    /// The submission's length. `None` while it is still in the ingest area.
    pub size: Option<u64>,
    /// Who deposited it.
    pub who: String,
    /// The node whose work area has it.
    pub node: NodeId,
    /// When.
    pub received: Timestamp,
    /// When it was archived, or failed.
    pub completed: Option<Timestamp>,
    /// The services that have run.
    pub steps: Vec<Step>,
    /// The item, once it is archived.
    pub item: Option<ItemId>,
    /// The package's number.
    pub package: Option<u32>,
    /// The package's address.
    pub aip: Option<String>,
    /// The worst health of its package's objects, once it is archived. Listings leave it out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub health: Option<crate::Health>,
    /// What the depositor should know.
    pub warnings: Vec<String>,
    /// What is worth a look, and is no fault of the submission. Listings leave it out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub notices: Vec<String>,
    /// Why it failed, or why it waits.
    pub error: Option<String>,
}

impl std::ops::Deref for DepositInfo {
    type Target = DepositOptions;

    fn deref(&self) -> &DepositOptions {
        &self.options
    }
}

impl DepositInfo {
    pub(crate) fn new(id: DepositId, options: DepositOptions, store: &crate::Store) -> Self {
        let (status, size, completed, steps, item, package, aip, warnings, error) =
            Default::default();
        let (who, node, received) = (store.who().into(), store.node(), store.now());
        Self {
            id,
            status,
            options,
            size,
            who,
            node,
            received,
            completed,
            steps,
            item,
            package,
            aip,
            health: None,
            warnings,
            notices: Vec::new(),
            error,
        }
    }

    /// Whether it is archived or has failed.
    pub fn is_completed(&self) -> bool {
        matches!(self.status, DepositStatus::Archived | DepositStatus::Failed)
    }
}
