//! The archive and ingest. Tests named `samples_…` read public files from the folder in `DAL_SAMPLES`.

mod areas;
mod bags;
mod checksums;
mod cuts;
mod differential;
mod downloads;
mod entities;
mod items;
mod joining;
mod names;
mod packers;
mod pipeline;
mod rights;
pub(crate) mod services;
mod submissions;
mod tars;
mod zips;

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde_json::Value;

use crate::desk::*;

pub(crate) fn samples() -> PathBuf {
    std::env::var("DAL_SAMPLES").expect("DAL_SAMPLES names no folder of samples").into()
}

/// Paths and contents.
type Files = BTreeMap<String, String>;

fn files(pairs: &[(&str, &str)]) -> Files {
    pairs.iter().map(|&(path, content)| (path.into(), content.into())).collect()
}

impl Desk {
    fn write_all(&self, folder: &str, pairs: &[(&str, &str)]) {
        pairs.iter().for_each(|(path, content)| self.write(format!("{folder}/{path}"), content));
    }

    #[track_caller]
    pub(crate) fn ingest(&self, arguments: &str) -> Value {
        self.ok(&format!("ingest {arguments} --json")).json().remove(0)
    }

    /// Demands that it fails with these words, and leaves nothing but its submission.
    #[track_caller]
    fn refuses(&self, arguments: &str, words: &str) {
        let before = self.dal("ls --json").stdout;
        let line =
            self.dal(&format!("ingest {arguments} --json")).exits(1).says(words).json().remove(0);
        assert!(line["status"] == "failed" && text(&line["error"]).contains(words), "{line}");
        assert!(self.ok("ls --json").stdout == before);
        let kept = self.tree(format!("dal-store/areas/work/deposits/{}", text(&line["deposit"])));
        assert_eq!(
            kept.into_keys().collect::<Vec<_>>(),
            [PathBuf::from("deposit.json"), "submission".into()]
        );
    }

    fn texts(&self, folder: impl AsRef<std::path::Path>) -> Files {
        self.tree(folder)
            .into_iter()
            .map(|(path, bytes)| {
                (path.to_string_lossy().into(), String::from_utf8_lossy(&bytes).into())
            })
            .collect()
    }

    /// The payload of the DIP of a deposit's item. The bag stays in `dip`.
    #[track_caller]
    fn dip(&self, deposit: &Value, options: &str) -> Files {
        let _ = std::fs::remove_dir_all(self.path("dip"));
        self.ok(&format!("dip {} -o dip {options}", text(&deposit["item"])));
        self.texts("dip/data")
    }

    /// Unpacks a deposit's AIP into `aip`, and gives its bytes.
    #[track_caller]
    fn aip(&self, deposit: &Value) -> Vec<u8> {
        Ran::of(self.command("aip -o aip.tar").arg(text(&deposit["aip"]))).exits(0);
        assert_eq!(
            self.shell("rm -rf aip; mkdir aip; tar -xf aip.tar -C aip --strip-components=1")
                .exits(0)
                .stderr,
            ""
        );
        std::fs::read(self.path("aip.tar")).unwrap()
    }

    /// The lines of one kind in a deposit's ledger. Its AIP stays in `aip`.
    fn ledger(&self, deposit: &Value, kind: &str) -> Vec<Value> {
        self.aip(deposit);
        let lines = self.shell("cat aip/ledger.jsonl").exits(0).json();
        lines.into_iter().filter(|line| line["kind"] == kind).collect()
    }

    /// Demands that a deposit's package keeps this file whole too, and that a warning says so.
    #[track_caller]
    fn assert_keeps_whole(&self, deposit: &Value, file: &str) {
        self.aip(deposit);
        self.shell(&format!("cmp {file} aip/submitted/{file}")).exits(0);
        assert_warns(deposit, "keeps the submission whole");
    }

    fn item(&self, deposit: &Value) -> Value {
        self.ok(&format!("item show {} --json", text(&deposit["item"]))).json().remove(0)
    }

    /// The payloads that are published for an audience.
    fn published(&self, audience: &str) -> Vec<Files> {
        let folders =
            std::fs::read_dir(self.path(format!("dal-store/areas/dip/{audience}/default")));
        folders
            .into_iter()
            .flatten()
            .map(|folder| self.texts(folder.unwrap().path().join("data")))
            .collect()
    }

    #[track_caller]
    pub(crate) fn assert_valid_bag(&self, folder: &str) {
        self.shell(&format!("bagit.py --validate {folder}")).exits(0);
    }
}

fn has(value: &Value, words: &str) -> bool {
    value.to_string().contains(words)
}

#[track_caller]
fn assert_warns(deposit: &Value, words: &str) {
    let mut warnings = deposit["warnings"].as_array().unwrap().iter();
    assert!(warnings.any(|warning| text(warning).contains(words)), "no {words:?} in {deposit}");
}

#[track_caller]
fn assert_quiet(deposit: &Value) {
    assert_eq!(deposit["warnings"], serde_json::json!([]));
}
