//! The ledger as a package keeps it: a JSON line for each thing that it accounts for.

use serde::Serialize;
use serde_json::{Value, json};

use crate::ingest::items::layout::Place;
use crate::ingest::{DepositInfo, FileRole, Package, Sip};

/// `later` are the warnings that the deposit does not have yet.
pub(crate) fn document(
    deposit: &DepositInfo,
    sip: &Sip,
    package: &Package,
    later: &[String],
) -> String {
    let mut lines = line(
        "submission",
        json!({
            "name": deposit.file_name,
            "form": sip.ledger.form,
            "size": deposit.size,
            "sha256": deposit.sha256,
            "encoding": deposit.encoding,
            "dropped_top_folder": sip.top,
        }),
    );
    lines.extend(sip.ledger.tallies.iter().map(|tally| line("bytes", tally)));
    for file in sip.files.iter().filter(|file| file.role != FileRole::Converted) {
        let is_kept = file.role != FileRole::LeftOut;
        let entry = json!({
            "member": file.submitted,
            "size": file.size,
            "sha256": file.sha256,
            "modified": file.modified,
            "mode": file.mode,
            "stored_as": (is_kept && file.kept_as.is_none()).then(|| Place::of(file).path(package)),
            "stored_earlier_as": file.kept_as,
            "left_out": (!is_kept).then_some("a system's file that no manifest lists"),
        });
        lines += &line(if file.is_original() { "original" } else { "file" }, entry);
    }
    for folder in &sip.folders {
        let place = Place::of_folder(folder).map(|place| place.path(package));
        let entry = json!({
            "member": folder.submitted,
            "modified": folder.modified,
            "mode": folder.mode,
            "left_out": place.is_none().then_some("it lies around or beside the payload"),
            "stored_as": place,
        });
        lines += &line("folder", entry);
    }
    lines.extend(sip.ledger.notes.iter().map(|note| line("note", note)));
    let warnings = deposit.warnings.iter().chain(later);
    lines.extend(warnings.map(|warning| line("warning", json!({ "says": warning }))));
    lines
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
