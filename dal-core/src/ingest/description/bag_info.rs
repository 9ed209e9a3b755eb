//! A description in a `bag-info.txt`.

use encoding_rs::Encoding;

use super::{add, decode};
use crate::ingest::ItemId;
use crate::{Contractor, Metadata};

const ORGANIZATION: &str = "Source-Organization";
const IDENTIFIER: &str = "External-Identifier";

/// Whether a label speaks of one bag's making, and so would be wrong of any other.
fn is_of_the_bag(label: &str) -> bool {
    let label = label.to_lowercase();
    let own = [
        "payload-oxum",
        "bag-size",
        "package-size",
        "bag-count",
        "bagging-date",
        "packing-date",
        "bag-software-agent",
    ];
    own.contains(&label.as_str())
        || label.starts_with("dal-")
        || label.starts_with("bagit-profile-")
}

/// `declaration` is the bag's `bagit.txt`.
pub(super) fn read(bytes: &[u8], declaration: &[u8]) -> Metadata {
    let declaration = String::from_utf8_lossy(declaration);
    let label = declaration
        .split(['\r', '\n'])
        .find_map(|line| line.strip_prefix("Tag-File-Character-Encoding:"));
    let text = decode(bytes, label.and_then(|label| Encoding::for_label(label.as_bytes())));
    let mut fields: Vec<(&str, String)> = Vec::new();
    for line in text.split(['\r', '\n']) {
        match (line.split_once(':'), fields.last_mut()) {
            (Some((label, value)), _) if !line.starts_with([' ', '\t']) => {
                fields.push((label.trim(), value.into()))
            }
            // A long value goes on in the next line.
            (_, Some((_, value))) => value.extend([" ", line]),
            (_, None) => {}
        }
    }
    let mut meta = Metadata::new();
    for (label, value) in fields.iter().filter(|(label, _)| !is_of_the_bag(label)) {
        add(&mut meta, label, value);
    }
    meta
}

/// The lines that describe an item in its DIP. The depositor's own fields come before ours.
pub(crate) fn bag_fields(meta: &Metadata, contractor: &Contractor, item: ItemId) -> String {
    let has = |label: &str| meta.keys().any(|key| key.eq_ignore_ascii_case(label));
    let mut lines = String::new();
    if !has(ORGANIZATION) {
        lines += &format!("{ORGANIZATION}: {contractor}\n");
    }
    if !has(IDENTIFIER) {
        lines += &format!("{IDENTIFIER}: {item}\n");
    }
    // Some readers end a line at any of these.
    let ends_a_line = |c: char| c.is_control() && c != '\t' || matches!(c, '\u{2028}' | '\u{2029}');
    for (key, values) in meta {
        let label = key.replace(|c| c == ':' || ends_a_line(c), "-");
        let label = label.trim();
        let values = values.split(ends_a_line).map(str::trim).filter(|value| !value.is_empty());
        for value in values.filter(|_| !label.is_empty() && !is_of_the_bag(label)) {
            lines += &format!("{label}: {value}\n");
        }
    }
    if has(IDENTIFIER) {
        lines += &format!("DAL-Item: {item}\n");
    }
    lines
}
