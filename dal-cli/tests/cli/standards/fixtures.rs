//! The OCFL editors' fixtures, with `ocfl-py` as the judge of what goes out.

use std::path::PathBuf;

use super::objects::{exported, inventory, versions};
use crate::desk::{Desk, Ran, text};
use crate::ingest::samples;

fn fixtures(desk: &Desk, kind: &str) -> Vec<PathBuf> {
    Ran::of(desk.program("tar").arg("-xf").arg(samples().join("ocfl/fixtures-1.1.tar.xz")))
        .exits(0);
    let entries = std::fs::read_dir(desk.path(format!("1.1/{kind}-objects"))).unwrap();
    entries.map(|entry| entry.unwrap().path()).collect()
}

#[test]
#[ignore = "needs ocfl-py and DAL_SAMPLES"]
fn samples_of_sound_objects_go_in_and_out_unchanged() {
    let desk = Desk::new();
    let objects = [fixtures(&desk, "good"), fixtures(&desk, "warn")].concat();
    assert_eq!(objects.len(), 25);
    let mut judge = desk.program("ocfl-validate.py");
    for (object, number) in objects.iter().zip(1..) {
        let (before, owner) = (inventory(object), format!("--contractor c{number}"));
        let imported = desk.ok(&format!("ocfl import {} {owner} --json", object.display())).json();
        assert_eq!(imported[0]["name"], before["id"]);
        let out = exported(&desk, &format!("out{number}"), &owner);
        for key in ["id", "head", "digestAlgorithm"] {
            assert_eq!(inventory(&out)[key], before[key], "{object:?}");
        }
        assert_eq!(versions(&out), versions(object), "{object:?}");
        let algorithms = |all: &serde_json::Value| {
            let blocks = all["fixity"].as_object().into_iter().flatten();
            blocks
                .map(|(name, block)| (name.clone(), block.as_object().unwrap().len()))
                .collect::<Vec<_>>()
        };
        assert_eq!(algorithms(&inventory(&out)), algorithms(&before), "{object:?}");
        judge.arg(out);
    }
    desk.write("work/a b/ä.txt", "ingested");
    desk.ok("ingest work");
    judge.arg(exported(&desk, "native", "work"));
    let said = Ran::of(&mut judge).exits(0);
    assert_eq!((said.text() + &said.stderr).matches(" is VALID").count(), 26);
}

#[test]
#[ignore = "needs DAL_SAMPLES"]
fn samples_of_bad_objects_are_refused_with_their_codes() {
    let desk = Desk::new();
    let count = fixtures(&desk, "bad").len();
    let mut wrong = Vec::new();
    for object in fixtures(&desk, "bad") {
        let lines = desk.dal(&format!("ocfl import {} --json", object.display()));
        let said = text(&lines.exits(1).json()[0]["error"]);
        let name = object.file_name().unwrap().to_str().unwrap();
        let mut codes = name.split('_').filter(|part| part.starts_with('E') && part.len() == 4);
        wrong.extend((!codes.any(|code| said.contains(code))).then(|| format!("{name}: {said}")));
    }
    assert!(count > 50 && wrong.is_empty(), "{wrong:#?}");
    assert_eq!(desk.names_from("ls"), [""; 0]);
}
