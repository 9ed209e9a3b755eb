//! What other programs make of our containers.

use crate::desk::*;
use crate::inputs::awkward_names;

/// A store with every shape of container: direct, packed later, rewritten, and with no object.
fn varied_store() -> Desk {
    let desk = Desk::new();
    awkward_names(&desk);
    desk.write("in/large", noise(1, 2 * BLOCK + 1));
    desk.write("in/empty", "");
    desk.write("in/twice", "older");
    desk.ok("put in --preserve");
    desk.write("in/twice", "newer");
    desk.shell("DAL_CONTAINERS__PACKING=deferred dal put in/twice --name in/twice --preserve")
        .exits(0);
    let purged = text(&desk.put("purged", "purged")["id"]);
    desk.shell(&format!("dal purge {purged} --reason test --yes; dal audit --all; dal preserve"))
        .exits(0);
    assert!(desk.containers_on("preservation").len() >= 4);
    desk
}

#[test]
#[ignore = "needs GNU tar, bsdtar and bagit.py"]
fn every_container_unpacks_without_a_warning_to_a_valid_bag_and_matches_its_checksum_file() {
    let desk = varied_store();
    let python = "import sys, tarfile\nwith tarfile.open(sys.argv[1], 'r:', errorlevel=2) as tar: tar.extractall(sys.argv[2], **({'filter': 'data'} if hasattr(tarfile, 'data_filter') else {}))";
    for (number, tar) in desk.containers_on("preservation").iter().enumerate() {
        let (folder, id, tar) =
            (tar.parent().unwrap().display(), tar.file_stem().unwrap().display(), tar.display());
        let unpacked = desk.shell(&format!(
            "mkdir {number}; cd {number}; mkdir gnu bsd
             tar -xf {tar} -C gnu --warning=all; bsdtar -xf {tar} -C bsd; python3 -W error -c \"{python}\" {tar} python
             diff -r gnu bsd; diff -r gnu python; test \"$(ls gnu)\" = {id}
             cd {folder}; sha256sum --strict --quiet -c {id}.tar.sha256"
        ));
        assert_eq!(unpacked.exits(0).stderr, "");
        let validated =
            desk.shell(&format!("bagit.py --validate {number}/gnu/{id}")).exits(0).says("is valid");
        assert!(!validated.stderr.contains("WARNING"), "{}", validated.stderr);
    }
}

/// Unpacks a tier's containers into `bare/<folder>`.
fn unpack(desk: &Desk, tier: &str, folder: &str) {
    for tar in desk.containers_on(tier) {
        let script =
            format!("mkdir -p 'bare/{folder}'; tar -xf {} -C 'bare/{folder}'", tar.display());
        desk.shell(&script).exits(0);
    }
}

/// Saves the last indented block of a container's `README.txt` as `recipe`.
fn save_recipe(desk: &Desk) {
    let readme = desk.shell("cat \"$(find bare -name README.txt | sort | tail -1)\"").text();
    let mut lines: Vec<_> = readme.lines().rev().take_while(|line| line.starts_with(' ')).collect();
    lines.reverse();
    desk.write("recipe", lines.join("\n"));
}

#[test]
#[ignore = "needs dash and BusyBox"]
fn the_recipe_restores_files_under_their_names_and_with_their_times_in_any_shell() {
    let desk = varied_store();
    desk.shell(
        "touch -d 2001-02-03T04:05:06Z in/empty; dal put in/empty --name in/empty --preserve",
    )
    .exits(0);
    unpack(&desk, "preservation", ".");
    save_recipe(&desk);
    desk.shell("mkdir applets; busybox --install -s applets").exits(0);
    for shell in ["bash", "dash", "PATH=$PWD/../applets sh"] {
        let ran = desk.shell(&format!("cd bare; rm -rf restored; {shell} ../recipe"));
        assert_eq!(ran.exits(0).stderr, "");
        assert_eq!(desk.tree("bare/restored/in"), desk.tree("in"), "{shell}");
        assert_eq!(desk.shell("stat -c %Y bare/restored/in/empty").text(), "981173106\n");
    }
}

#[test]
fn the_recipe_restores_all_that_is_intact_and_not_purged_and_names_the_rest() {
    let desk = Desk::new();
    let ids = ["purged", "rotten once", "rotten twice", "sound"].map(|name| {
        desk.write("file", name);
        text(&desk.shell(&format!("dal put file --name '{name}' --json")).json()[0]["id"])
    });
    desk.ok("preserve");
    desk.damage("preservation", &ids[1], 0);
    desk.damage("preservation", &ids[2], 0);
    unpack(&desk, "preservation", "an old medium");
    desk.ok(&format!("purge {} --reason test --yes", ids[0]));
    desk.damage("display", &ids[2], 0);
    desk.damage("display", &ids[3], 0);
    unpack(&desk, "display", "a new medium");
    save_recipe(&desk);
    desk.shell("for names in bare/*/*/dal/names.txt; do sed -i s/sound/wrong/ \"$names\"; done")
        .exits(0);

    let ran = desk.shell("cd bare; sh ../recipe").exits(1);
    assert_eq!(ran.stderr, format!("FAILED: rotten twice ({}) is damaged or missing\n", ids[2]));
    let restored = ["rotten once", "sound"].map(|name| (name.into(), name.into()));
    assert_eq!(desk.tree("bare/restored"), restored.into());
}

#[test]
fn the_recipe_names_a_lost_file_until_it_is_healed() {
    let desk = Desk::new();
    ["lost", "sound"].iter().for_each(|name| desk.write(format!("in/{name}"), name));
    desk.ok("put in --preserve");
    let id = desk.lose("in/lost");
    desk.ok(&format!("repair --accept-loss {id} --reason test --yes"));
    unpack(&desk, "preservation", "before");
    save_recipe(&desk);
    let ran = desk.shell("cd bare; sh ../recipe").exits(1);
    assert_eq!(ran.stderr, format!("FAILED: in/lost ({id}) is damaged or missing\n"));
    assert_eq!(desk.tree("bare/restored/in").len(), 1);

    desk.ok("repair --from in");
    unpack(&desk, "preservation", "after");
    desk.shell("cd bare; sh ../recipe").exits(0);
    assert_eq!(desk.tree("bare/restored/in"), desk.tree("in"));
}
