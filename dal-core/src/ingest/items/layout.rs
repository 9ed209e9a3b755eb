//! Where each file lies in a package, and what its object's metadata says of it.

use super::{ItemFile, Package};
use crate::ingest::sip::SipFolder;
use crate::ingest::{Audience, FileRole, SipFile, ledger};
use crate::{Metadata, Object};

/// The layout of a package that adds to its item.
pub(crate) const VERSION: u32 = 2;

/// The layout of one that states its item's whole content, and the newest that this code reads.
pub(crate) const WHOLE: u32 = 3;

pub(super) const FORMAT: &str = "format";
const ENTITY: &str = "entity";
pub(super) const SOURCE: &str = "source";
const AUDIENCE: &str = "audience";
/// Marks the submission itself, where that is kept too.
pub(crate) const ORIGINAL: &str = "original";

/// The tag folder that keeps the submission's own tag files.
const SUBMITTED: &str = "submitted/";

pub(crate) enum Place<'a> {
    Submitted(&'a str),
    Converted(&'a str, Option<Audience>),
    Tag(&'a str),
    /// The generated `premis.xml`.
    Premis,
    Ledger,
}

impl<'a> Place<'a> {
    pub(crate) fn of(file: &'a SipFile) -> Self {
        match file.role {
            FileRole::Converted => Self::Converted(file.path.as_str(), file.audience),
            FileRole::Tag | FileRole::LeftOut => Self::Tag(file.path.as_str()),
            FileRole::Payload => Self::Submitted(file.path.as_str()),
        }
    }

    /// `None` for one that is left out.
    pub(crate) fn of_folder(folder: &'a SipFolder) -> Option<Self> {
        match folder.role {
            FileRole::Payload => Some(Self::Submitted(folder.path.as_str())),
            FileRole::Tag => Some(Self::Tag(folder.path.as_str())),
            FileRole::Converted | FileRole::LeftOut => None,
        }
    }

    /// From the bag's root.
    pub(crate) fn path(&self, package: &Package) -> String {
        let stamp = package.time.strftime("%Y%m%dT%H%M%SZ");
        match self {
            Self::Submitted(path) => format!("data/{stamp}+a/{path}"),
            Self::Converted(path, None) => format!("data/{stamp}+b/{path}"),
            Self::Converted(path, Some(audience)) => format!("data/{stamp}+b/+{audience}/{path}"),
            Self::Tag(path) => format!("{SUBMITTED}{path}"),
            Self::Premis => format!("data/{stamp}+b/premis.xml"),
            Self::Ledger => ledger::FILE.into(),
        }
    }
}

pub(crate) fn metadata(file: &SipFile) -> Metadata {
    let (source, audience) =
        (file.source.clone().map(String::from), file.audience.map(|audience| audience.to_string()));
    let stated = [
        (FORMAT, file.format.clone()),
        (ENTITY, file.entity.clone()),
        (SOURCE, source),
        (AUDIENCE, audience),
        (ORIGINAL, file.is_original().then(|| "submission".into())),
    ];
    let own = stated.into_iter().filter_map(|(key, value)| Some((key.into(), value?)));
    file.meta.clone().into_iter().chain(own).collect()
}

pub(crate) fn entity_of(object: &Object) -> Option<&str> {
    object.meta.get(ENTITY).map(String::as_str)
}

/// An object's representation, `a` or `b`, and its path in that. `None` for a tag file.
pub(crate) fn represented<'a>(object: &'a Object, package: &Package) -> Option<(&'a str, &'a str)> {
    let (folder, path) = package.path_of(object).strip_prefix("data/")?.split_once('/')?;
    Some((folder.rsplit_once('+')?.1, path))
}

/// An object as a file of its item, unless it is a tag file or the generated `premis.xml`.
pub(crate) fn file_of(object: &Object, package: &Package) -> Option<ItemFile> {
    let (representation, path) = represented(object, package)?;
    let source = object.meta.get(SOURCE).and_then(|source| source.parse().ok());
    let audience: Option<Audience> =
        object.meta.get(AUDIENCE).and_then(|audience| audience.parse().ok());
    let path = if audience.is_some() { path.split_once('/')?.1 } else { path };
    let Object { id, size, sha256, .. } = *object;
    let (modified, format) =
        (object.modified.unwrap_or(object.stored), object.meta.get(FORMAT).cloned());
    let file = ItemFile {
        path: path.parse().ok()?,
        id,
        size,
        sha256,
        modified,
        mode: object.mode,
        format,
        identification: None,
        package: package.number,
        health: None,
        source,
        audience,
    };
    Some(file).filter(|file| representation == "a" || file.source.is_some())
}

/// Whether an object lies in some package, and is no file of its item. It goes by the name alone.
pub(crate) fn is_bookkeeping(object: &Object) -> bool {
    let mut parts = object.name.as_str().splitn(4, '/').skip(1);
    let (Some(item), Some(bag), Some(path)) = (parts.next(), parts.next(), parts.next()) else {
        return false;
    };
    let is_bag = bag.strip_prefix(item).is_some_and(|rest| rest.starts_with(".pack_"));
    let payload = path.strip_prefix("data/").and_then(|path| path.split_once('/'));
    let is_file = payload
        .is_some_and(|(folder, _)| folder.ends_with("+a") || object.meta.contains_key(SOURCE));
    object.tx.is_some() && is_bag && !is_file
}
