//! Whether each file is safe, and the ways on when one is not.

mod comparing;
mod doubts;
mod losing;
mod outputs;

use crate::desk::*;

/// Neither the scheduler nor a closing time changes the store behind a test's back.
const STILL: &str = "containers.close_at = 'never'\naudit.repair = false\n";

/// Runs a test on a local store, and again on one that a server has open.
fn both_ways(test: impl Fn(&Desk)) {
    test(&Desk::with_config(STILL));
    let desk = Desk::with_config(STILL);
    let _server = desk.serve();
    test(&desk);
}

impl Desk {
    /// The id of the newest object whose name ends so.
    pub(crate) fn id_of(&self, name: &str) -> String {
        let objects = self.ok("ls --json").json();
        text(&objects.iter().rfind(|object| text(&object["name"]).ends_with(name)).unwrap()["id"])
    }

    pub(crate) fn health_of(&self, name: &str) -> String {
        self.ok(&format!("stat {} --json", self.id_of(name))).column("health").remove(0)
    }

    /// Flips the same bit of an object on both tiers, lets an audit find it, and gives its id.
    pub(crate) fn lose(&self, name: &str) -> String {
        let id = self.id_of(name);
        ["preservation", "display"].iter().for_each(|tier| self.damage(tier, &id, 0));
        self.dal("audit --all").exits(3);
        id
    }
}
