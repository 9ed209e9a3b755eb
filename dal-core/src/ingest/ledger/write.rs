//! The ledger as a package keeps it: a JSON line for each thing that it accounts for.

use jiff::Timestamp;
use serde::Serialize;
use serde_json::{Value, json};

use crate::format::record::Json;
use crate::ingest::items::layout::Place;
use crate::ingest::sip::SipFolder;
use crate::ingest::{DepositInfo, FileRole, Package, Sip, SipFile};
use crate::{Digest, Mode, Name};

/// Its lines. `later` are the warnings that the deposit does not have yet.
pub(crate) fn document<'a>(
    deposit: &'a DepositInfo,
    sip: &'a Sip,
    package: &'a Package,
    later: &'a [String],
) -> Box<dyn Iterator<Item = String> + Send + 'a> {
    let submission = json!({
        "name": deposit.file_name,
        "form": sip.ledger.form,
        "size": deposit.size,
        "sha256": deposit.sha256,
        "encoding": deposit.encoding,
        "dropped_top_folder": sip.top,
    });
    let files = sip.files.iter().filter(|file| file.role != FileRole::Converted);
    let warnings = deposit.warnings.iter().chain(later);
    let lines = std::iter::once(line("submission", submission))
        .chain(sip.ledger.tallies.iter().map(|tally| line("bytes", tally)))
        .chain(files.map(|file| of_file(file, package)))
        .chain(sip.folders.iter().map(|folder| of_folder(folder, package)))
        .chain(sip.ledger.notes.iter().map(|note| line("note", note)))
        .chain(warnings.map(|warning| line("warning", json!({ "says": warning }))));
    Box::new(lines)
}

/// The line of a file. There is one for each, so it is written with no tree in between.
#[derive(Serialize)]
struct FileLine<'a> {
    kind: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    left_out: Option<&'static str>,
    member: &'a Name,
    #[serde(skip_serializing_if = "Option::is_none")]
    mode: Option<Mode>,
    #[serde(skip_serializing_if = "Option::is_none")]
    modified: Option<Timestamp>,
    sha256: Digest,
    size: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    stored_as: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    stored_earlier_as: Option<&'a Name>,
}

fn of_file(file: &SipFile, package: &Package) -> String {
    let is_kept = file.role != FileRole::LeftOut;
    let entry = FileLine {
        kind: if file.is_original() { "original" } else { "file" },
        left_out: (!is_kept).then_some("a system's file that no manifest lists"),
        member: &file.submitted,
        mode: file.mode,
        modified: file.modified,
        sha256: file.sha256,
        size: file.size,
        stored_as: (is_kept && file.kept_as.is_none()).then(|| Place::of(file).path(package)),
        stored_earlier_as: file.kept_as.as_ref(),
    };
    format!("{}\n", Json::of(&entry).text())
}

fn of_folder(folder: &SipFolder, package: &Package) -> String {
    let place = Place::of_folder(folder).map(|place| place.path(package));
    let entry = json!({
        "member": folder.submitted,
        "modified": folder.modified,
        "mode": folder.mode,
        "left_out": place.is_none().then_some("it lies around or beside the payload"),
        "stored_as": place,
    });
    line("folder", entry)
}

/// The kind comes first, and what is not known is left out.
fn line(kind: &str, fields: impl Serialize) -> String {
    let mut text = format!("{{\"kind\":\"{kind}\"");
    if let Value::Object(fields) = json!(fields) {
        let known = fields.into_iter().filter(|(_, value)| !value.is_null());
        text.extend(known.map(|(key, value)| format!(",\"{key}\":{value}")));
    }
    text + "}\n"
}
