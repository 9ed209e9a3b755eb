//! PRONOM's formats, and OCFL in and out.

mod fixtures;
mod formats;
mod objects;
mod ocfl;

use crate::desk::Desk;
use crate::ingest::samples;
use crate::server::script_in;

#[test]
#[ignore = "needs DAL_SAMPLES"]
fn samples_the_manual_s_page_on_formats_does_what_it_says() {
    let desk = Desk::new();
    desk.shell(&format!("cp '{}'/pronom/*.xml.gz .", samples().display())).exits(0);
    let ran = desk.shell(&script_in(include_str!("../../../../docs/formats.md"))).exits(0);
    ran.says("fmt/4, Graphics Interchange Format 89a")
        .says("its extension contradicts its content");
}
