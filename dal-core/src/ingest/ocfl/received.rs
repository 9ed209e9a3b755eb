//! A version's submission, once it is unpacked. Anyone can send one, so nothing in it is believed.

use std::collections::HashMap;
use std::path::Path;

use super::MAX_INVENTORY_BYTES;
use super::faults::{Faults, LOGICAL_PATHS};
use super::inventory::number_of;
use super::version::{OcflVersion, Record, fingerprint};
use crate::ingest::unpack::clean;
use crate::ingest::{FileRole, Limits, Package, Sip};
use crate::{Error, Name, Result};

fn refused(says: impl std::fmt::Display) -> Error {
    Error::invalid(format!("it is no OCFL version as `dal ocfl import` sends one: {says}"))
}

/// `folder` is the SIP's.
pub(crate) fn record_of(sip: &Sip, folder: &Path) -> Result<Record> {
    let file = sip.files.iter().find(|file| file.submitted.as_str() == Record::FILE);
    let file = file.ok_or_else(|| refused(format_args!("it has no {}", Record::FILE)))?;
    serde_json::from_slice(&file.read(folder, MAX_INVENTORY_BYTES)?).map_err(refused)
}

/// Gives each file its role and its path. None is left out, whatever its name.
pub(crate) fn arrange(sip: &mut Sip, folder: &Path, limits: &Limits) -> Result<()> {
    let record = record_of(sip, folder)?;
    check(&record, limits)?;
    let mut expected = HashMap::new();
    for entry in record.files.iter().filter(|entry| entry.brought_by.is_none()) {
        expected.insert(Name::from_bytes(&entry.path)?, entry.sha256);
    }
    for file in &mut sip.files {
        (file.modified, file.mode) = (record.version.time(), None);
        let Some(path) = file.submitted.as_str().strip_prefix(Record::CONTENT) else {
            file.role = FileRole::Tag;
            continue;
        };
        file.path = path.parse()?;
        file.submitted = file.path.clone();
        if expected.remove(&file.path) != Some(file.sha256) {
            return Err(Error::invalid(format!(
                "{} is not the file that was validated",
                file.path
            )));
        }
    }
    if let Some(path) = expected.keys().next() {
        return Err(refused(format_args!("it lacks {path}")));
    }
    for algorithm in &record.unchecked {
        sip.ledger.warn(
            "",
            format!("the fixity by {algorithm:?} was not checked, since that is not known"),
        );
    }
    sip.folders.clear();
    sip.ocfl = Some(record.version);
    Ok(())
}

fn check(Record { version, files, .. }: &Record, limits: &Limits) -> Result<()> {
    if files.len() > limits.max_files {
        return Err(Error::invalid(format!(
            "its state is past the limit of {} files",
            limits.max_files
        )));
    }
    let mut faults = Faults::default();
    faults.check_paths(files.iter().map(|entry| &*entry.path), LOGICAL_PATHS);
    faults.verdict()?;
    files.iter().try_for_each(|entry| {
        clean(format!("{}{}", Record::CONTENT, entry.path).as_bytes()).map(drop)
    })?;
    let is_sound = version.bytes() <= OcflVersion::MAX_BYTES
        && !version.id.trim().is_empty()
        && version.time().is_some()
        && matches!(&*version.algorithm, "sha512" | "sha256")
        && version.content
            == fingerprint(files.iter().map(|entry| (&*entry.path, entry.sha256.to_string())));
    if is_sound { Ok(()) } else { Err(refused(format_args!("its {} is not sound", Record::FILE))) }
}

/// Fails unless the version is the one that follows an item's `newest` package.
pub(crate) fn require_next(record: &Record, newest: Option<&Package>) -> Result<()> {
    let OcflVersion { id, version, .. } = &record.version;
    let count = newest.map_or(0, |package| package.number);
    let before =
        newest.map(|package| package.ocfl.as_ref().map(|own| (&own.id, Some(own.content))));
    if number_of(version) == count.checked_add(1)
        && before.is_none_or(|own| own == Some((id, record.follows)))
    {
        return Ok(());
    }
    Err(Error::refused(format!(
        "{version} of {id:?} does not follow the {count} packages that its item has"
    )))
}
