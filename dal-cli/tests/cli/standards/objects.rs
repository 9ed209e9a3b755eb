//! Writing OCFL objects as another system would, and reading what was exported.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use dal_core::Digest;
use serde_json::{Value, json};

use crate::desk::{Desk, text};

/// Paths with their content.
pub(super) type State<'a> = &'a [(&'a str, &'a str)];

/// An object of OCFL 1.0, with no inventory but the root's.
pub(super) fn write_object(desk: &Desk, folder: &str, id: &str, states: &[State<'_>]) {
    let (mut manifest, mut versions) = (BTreeMap::new(), BTreeMap::new());
    for (files, number) in states.iter().zip(1..) {
        std::fs::create_dir_all(desk.path(format!("{folder}/v{number}"))).unwrap();
        let mut state = BTreeMap::<_, Vec<_>>::new();
        for (path, content) in *files {
            let place = format!("v{number}/content/{}", manifest.len());
            manifest.entry(Digest::of(content).to_string()).or_insert_with(|| {
                desk.write(format!("{folder}/{place}"), content);
                [place]
            });
            state.entry(Digest::of(content).to_string()).or_default().push(path);
        }
        let version =
            json!({ "created": "2001-02-03T04:05:06+01:00", "message": "why", "state": state });
        versions.insert(format!("v{number}"), version);
    }
    let inventory = json!({
        "id": id, "type": "https://ocfl.io/1.0/spec/#inventory", "digestAlgorithm": "sha256",
        "head": format!("v{}", states.len()), "manifest": manifest, "versions": versions,
    });
    let sidecar = format!("{} inventory.json", Digest::of(inventory.to_string()));
    desk.write(format!("{folder}/0=ocfl_object_1.0"), "ocfl_object_1.0\n");
    desk.write(format!("{folder}/inventory.json"), inventory.to_string());
    desk.write(format!("{folder}/inventory.json.sha256"), sidecar);
}

pub(super) fn inventory(object: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(object.join("inventory.json")).unwrap()).unwrap()
}

/// Each version's block, with the bytes of each path in place of its state.
pub(super) fn versions(object: &Path) -> Value {
    let mut inventory = inventory(object);
    let manifest = inventory["manifest"].take();
    for version in inventory["versions"].as_object_mut().unwrap().values_mut() {
        let mut files = BTreeMap::new();
        for (digest, paths) in version["state"].as_object().unwrap() {
            let bytes = std::fs::read(object.join(text(&manifest[digest][0]))).unwrap();
            let content = String::from_utf8(bytes)
                .unwrap_or_else(|odd| Digest::of(odd.as_bytes()).to_string());
            files
                .extend(paths.as_array().unwrap().iter().map(|path| (text(path), content.clone())));
        }
        version["state"] = json!(files);
    }
    inventory["versions"].take()
}

/// Exports into a new folder, and gives the folder of the first object.
pub(super) fn exported(desk: &Desk, folder: &str, arguments: &str) -> PathBuf {
    let places = desk.ok(&format!("ocfl export {folder} {arguments} --json")).column("path");
    desk.path(folder).join(&places[0])
}
