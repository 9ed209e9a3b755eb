//! An item's description: reading it from a submission, and writing it into a DIP.
//!
//! It is keys and values. A key is the same in any case, and several values stand one on each line.
//! What cannot be read gets a warning and fails no deposit, since the file itself is archived.

mod bag_info;
mod identifier;
mod table;
mod xml;

use std::path::Path;

pub(super) use bag_info::bag_fields;
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
pub(super) use identifier::{identifiers, persistent};

use super::{DepositOptions, FileRole, Sip, SipFile};
use crate::{Error, Metadata, Object, Result};

/// The most bytes of a file that is read for a description.
const MAX_FILE_BYTES: u64 = 64 << 20;

/// Where a description can come from. A later one outranks an earlier one, key by key.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Source {
    BagInfo,
    Mets,
    DublinCore,
    Table,
}

impl Source {
    /// Only a file at the top, or in a folder `metadata` there, speaks for the whole item.
    fn of(file: &SipFile) -> Option<Self> {
        let path = file.path.as_str().to_lowercase();
        let name = path.strip_prefix("metadata/").unwrap_or(&path);
        let source =
            Self::named(name).filter(|_| matches!(file.role, FileRole::Payload | FileRole::Tag))?;
        let is_of_a_bag = file.role == FileRole::Tag && name == path;
        (!name.contains('/') && (source != Self::BagInfo || is_of_a_bag)).then_some(source)
    }

    /// `name` is in lower case.
    fn named(name: &str) -> Option<Self> {
        let is_mets = |stem: &str| stem.split(['.', '_', '-']).any(|part| part == "mets");
        match name {
            "bag-info.txt" | "package-info.txt" => Some(Self::BagInfo),
            "dc.xml" | "oai_dc.xml" | "dublin_core.xml" | "dublincore.xml" => {
                Some(Self::DublinCore)
            }
            "metadata.csv" => Some(Self::Table),
            _ => name.strip_suffix(".xml").is_some_and(is_mets).then_some(Self::Mets),
        }
    }
}

/// Whether a file at this path has the name of one that descriptions are read from.
pub(super) fn may_describe(path: &str) -> bool {
    path.to_lowercase().rsplit('/').next().and_then(Source::named).is_some()
}

pub(super) fn is_same_key(one: &str, other: &str) -> bool {
    one.to_lowercase() == other.to_lowercase()
}

pub(super) fn amend(meta: &mut Metadata, set: &Metadata, unset: &[String]) {
    let changed: std::collections::HashSet<_> =
        set.keys().chain(unset).map(|key| key.to_lowercase()).collect();
    meta.retain(|key, _| !changed.contains(&key.to_lowercase()));
    meta.extend(set.clone());
}

/// Adds one value, as one line. An empty one, and one that is there already, say nothing.
fn add(meta: &mut Metadata, key: &str, value: &str) {
    let one_line = |text: &str| {
        text.split(|c: char| c.is_whitespace() && c != '\u{A0}' || c == '\0')
            .filter(|word| !word.is_empty())
            .collect::<Vec<_>>()
            .join(" ")
    };
    let (key, value) = (one_line(key), one_line(value));
    if key.is_empty() || value.is_empty() {
        return;
    }
    let values = meta.entry(key).or_default();
    // Past the limit it is left out anyway, and looking through it would take ever longer.
    if values.len() <= Object::MAX_META_BYTES && values.lines().all(|known| known != value) {
        values.extend((!values.is_empty()).then_some('\n'));
        values.push_str(&value);
    }
}

/// Leaves the longest values out until it is within `limit`. Gives their keys.
fn fit(meta: &mut Metadata, limit: usize) -> Vec<String> {
    let mut sizes: Vec<_> =
        meta.iter().map(|(key, value)| (key.len() + value.len(), key.clone())).collect();
    sizes.sort();
    let mut total = 0;
    sizes.retain(|(size, _)| {
        total += size;
        total > limit
    });
    sizes.into_iter().filter_map(|(_, key)| meta.remove(&key).map(|_| key)).collect()
}

/// Text in the encoding that its mark says, or else UTF-8 if it is that, or else in `other`.
fn decode(bytes: &[u8], other: Option<&'static Encoding>) -> String {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, _, ..] => (UTF_16BE, 0),
        [_, 0, ..] => (UTF_16LE, 0),
        _ if str::from_utf8(bytes).is_ok() => (encoding_rs::UTF_8, 0),
        _ => (
            other
                .filter(|stated| stated.output_encoding() != encoding_rs::UTF_8)
                .unwrap_or(WINDOWS_1252),
            0,
        ),
    });
    encoding.decode_without_bom_handling(&bytes[mark..]).0.into_owned()
}

/// What a deposit says of its item: its submission's description, and its depositor's own keys.
pub(super) fn of(sip: &Sip, deposit: &DepositOptions) -> Metadata {
    let mut meta = sip.description.clone();
    amend(&mut meta, &deposit.meta, &[]);
    meta
}

/// Gives the SIP and its files what the submission says of them. Gives warnings.
pub(super) fn read(sip: &mut Sip, folder: &Path, deposit: &DepositOptions) -> Vec<String> {
    let sources = sip.files.iter().filter_map(|file| Some((Source::of(file)?, file.clone())));
    let mut sources: Vec<_> = sources.collect();
    sources.sort_by_key(|(source, _)| *source);
    let mut warnings = Vec::new();
    sip.description.clear();
    for (source, file) in sources {
        match read_one(source, &file, sip, folder, deposit, &mut warnings) {
            Ok(mut meta) => {
                // A work can have several.
                let earlier = sip.description.get(identifier::KEY).cloned().unwrap_or_default();
                earlier.lines().for_each(|value| add(&mut meta, identifier::KEY, value));
                amend(&mut sip.description, &meta, &[]);
            }
            Err(error) => warnings
                .push(format!("{} is archived, but not read as a description: {error}", file.path)),
        }
    }
    let left_out = fit(&mut sip.description, Object::MAX_META_BYTES);
    if !left_out.is_empty() {
        let keys = super::ledger::some_of(&left_out, left_out.len());
        warnings.push(format!(
            "the description is past the limit of 64 KiB, so it leaves these keys out: {keys}"
        ));
    }
    warnings
}

fn read_one(
    source: Source,
    file: &SipFile,
    sip: &mut Sip,
    folder: &Path,
    deposit: &DepositOptions,
    warnings: &mut Vec<String>,
) -> Result<Metadata> {
    let bytes_of = |file: &SipFile| {
        if file.size > MAX_FILE_BYTES {
            return Err(Error::invalid(format!(
                "it is past the limit of {} MiB",
                MAX_FILE_BYTES >> 20
            )));
        }
        file.read(folder, MAX_FILE_BYTES)
    };
    let bytes = bytes_of(file)?;
    match source {
        Source::BagInfo => {
            let declaration =
                sip.files_that_are(FileRole::Tag).find(|file| file.path.as_str() == "bagit.txt");
            Ok(bag_info::read(&bytes, &declaration.map(bytes_of).transpose()?.unwrap_or_default()))
        }
        Source::Mets => xml::mets(&bytes),
        Source::DublinCore => xml::dublin_core(&bytes),
        Source::Table => {
            let stated =
                deposit.encoding.as_deref().and_then(|label| Encoding::for_label(label.as_bytes()));
            let table = table::read(&decode(&bytes, stated))?;
            warnings.extend(
                table::describe_files(table.files, sip)
                    .map(|fault| format!("{} {fault}", file.path)),
            );
            Ok(table.whole)
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::fuzz::fuzz;

    #[test]
    fn fuzzed_descriptions_are_read_or_refused() {
        let mets = "<mets xmlns='http://www.loc.gov/METS/' OBJID='urn:a:1'><dmdSec><mdWrap><xmlData><mods>\
            <titleInfo><title>A &amp; B</title></titleInfo><identifier type='doi'>10.1/a</identifier></mods></xmlData></mdWrap></dmdSec></mets>";
        fuzz(mets.as_bytes(), |bytes| {
            super::bag_info::read(bytes, bytes);
            super::xml::mets(bytes)
                .or(super::xml::dublin_core(bytes))
                .is_ok_and(|meta| super::identifiers(&meta).len() < 9)
        });
        let table = "sep=;\r\nfilename;dc.title;dc.title\r\nobjects;\"A;\"\"B\"\"\";C\r\nobjects/a.txt;D;\r\n";
        fuzz(table.as_bytes(), |bytes| super::table::read(&super::decode(bytes, None)).is_ok());
    }
}
