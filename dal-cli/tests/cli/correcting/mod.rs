//! Finding things, describing them, and undoing mistakes.

mod descriptions;
mod items;
mod names;
mod purges;

use serde_json::Value;

use crate::desk::Desk;
use crate::server::script_in;

impl Desk {
    pub(crate) fn item_shown(&self, name: &str) -> Value {
        self.ok(&format!("item show {name} --json")).json().remove(0)
    }

    pub(crate) fn names_from(&self, command: &str) -> Vec<String> {
        self.ok(&format!("{command} --json")).column("name")
    }

    /// Leaves only the preservation tier, and rebuilds from that.
    pub(crate) fn rebuild_from_one_tier(&self) {
        self.ok("preserve");
        let lose = "cd dal-store; rm -rf index.redb staging search tiers/display/containers";
        self.shell(lose).exits(0);
        self.dal("rebuild --take-over");
        self.ok("repair");
    }
}

#[test]
fn the_manual_s_corrections_do_what_it_says() {
    let script = script_in(include_str!("../../../../docs/correcting.md"));
    for has_server in [false, true] {
        let desk = Desk::new();
        let _server = has_server.then(|| desk.serve());
        let ran =
            desk.shell(&script).exits(0).says("(folder)").says("Dear Sir").says("Eggs, flour");
        let ran = ran.says("amended: estate/shopping.txt").says("changed: estate/shopping.txt");
        ran.says("first item of the contractor library").says("On Bees").says("Purged item");
        let handout: Vec<_> = desk.tree("handout/data").into_keys().collect();
        assert_eq!(handout, ["text.txt"].map(std::path::PathBuf::from));
        assert_eq!(desk.names_from("item ls"), [""; 0]);
        assert_eq!(desk.names_from("find meyer").len(), 2);
    }
}
