"""Changes a small crate in each way that matters, and sees that only the harmless ones pass."""

import json
import subprocess
import unittest

from crates import RUSTDOC, defining_paths, manifest_facts
from facts import Facts, Json, breaks
from program import scratch
from rust_api import Api

OPTIONS = "#[derive(Clone)] pub struct Options { pub size: u64 }"
SOURCE = f"""
mod inner {{ {OPTIONS} }}
pub use inner::Options;
pub enum State {{ Open, Closed(u8) }}
#[non_exhaustive] pub enum Kind {{ Lost }}
#[non_exhaustive] pub struct Report {{ pub count: u32 }}
pub struct Store {{ private: String }}
impl Store {{
    pub const fn len(&self) -> usize {{ 0 }}
    pub async fn put<T: Send>(&self, body: T, options: Options) -> Option<u16> {{ None }}
}}
pub trait Tier: Send {{ fn read(&self); fn stage(&self) {{}} }}
#[doc(hidden)] pub fn back_door() {{}}
"""

BREAKING = {
    "a renamed method": ("fn put", "fn store"),
    "a hidden item": ("pub enum State", "#[doc(hidden)] pub enum State"),
    "a lost re-export": ("pub use inner", "use inner"),
    "a parameter's type": ("options: Options", "options: &Options"),
    "a result's type": ("Option<u16>", "Option<u32>"),
    "a field's type": ("size: u64", "size: i64"),
    "a variant's content": ("Closed(u8)", "Closed(i8)"),
    "a receiver": ("len(&self)", "len(&mut self)"),
    "a new bound": ("T: Send", "T: Send + Sync"),
    "a lost const": ("const fn", "fn"),
    "a lost async": ("async fn", "fn"),
    "a lost derive": ("#[derive(Clone)]", ""),
    "a lost auto trait": ("private: String", "private: std::rc::Rc<u8>"),
    "a variant of an exhaustive enum": ("Open,", "Open, Sealed,"),
    "a field of an exhaustive struct": ("size: u64", "size: u64, pub more: u8"),
    "a private field of an exhaustive struct": ("size: u64", "size: u64, more: u8"),
    "a new non_exhaustive": ("pub enum State", "#[non_exhaustive] pub enum State"),
    "a required method": ("fn read(&self);", "fn read(&self); fn write(&self);"),
    "a lost default": ("fn stage(&self) {}", "fn stage(&self);"),
    "a supertrait": ("Tier: Send", "Tier: Send + Sync"),
    "a trait that is no longer dyn": ("fn read(&self);", "fn read(&self); fn each<T>(&self) {}"),
}

HARMLESS = {
    "a new function": ("pub trait", "pub fn open() {} pub trait"),
    "a provided method": ("fn read(&self);", "fn read(&self); fn write(&self) {}"),
    "a new default": ("fn read(&self);", "fn read(&self) {}"),
    "a variant of an open enum": ("Lost", "Lost, Found"),
    "a field of an open struct": ("count: u32", "count: u32, pub more: u8"),
    "a new derive": ("derive(Clone)", "derive(Clone, Debug)"),
    "a renamed parameter": ("body: T", "content: T"),
    "a removed hidden item": ("#[doc(hidden)] pub fn back_door() {}", ""),
    "a move to a private module": ("inner", "model"),
    "a move to a public module": ("mod inner", "pub mod inner"),
    "a second path that sorts first": ("pub trait", "pub use Options as Choices; pub trait"),
    "a re-export by a glob": ("inner::Options", "inner::*"),
}


def document(sources: dict[str, str]) -> dict[str, Json]:
    """Rustdoc's JSON of some crates, of which each may use those before it."""
    documents: dict[str, Json] = {}
    with scratch() as folder:
        for name, source in sources.items():
            (folder / f"{name}.rs").write_text(source)
            arguments = [f"{name}.rs", "--edition=2024", "--crate-type=lib", "--cap-lints=allow"]
            arguments += [f"--extern={earlier}=lib{earlier}.rmeta" for earlier in documents]
            as_json = ["-Zunstable-options", "--output-format=json", "--out-dir=."]
            subprocess.run([RUSTDOC, *arguments, *as_json], cwd=folder, check=True)
            documents[name] = json.loads((folder / f"{name}.json").read_bytes())
            if len(documents) < len(sources):
                subprocess.run(["rustc", *arguments, "--emit=metadata"], cwd=folder, check=True)
    return documents


class RustApi(unittest.TestCase):
    then: Facts

    @classmethod
    def setUpClass(cls) -> None:
        cls.then = Api(document({"sample": SOURCE}), set()).facts("sample")

    def breaks_with(self, sources: dict[str, str]) -> list[str]:
        self.assertNotEqual(sources["sample"], SOURCE)
        now = Api(document(sources), defining_paths(self.then)).facts("sample")
        return breaks(self.then, now)

    def test_breaking_changes_are_caught(self) -> None:
        for name, (old, new) in BREAKING.items():
            with self.subTest(name):
                self.assertTrue(self.breaks_with({"sample": SOURCE.replace(old, new)}))

    def test_harmless_changes_pass(self) -> None:
        for name, (old, new) in HARMLESS.items():
            with self.subTest(name):
                self.assertEqual(self.breaks_with({"sample": SOURCE.replace(old, new)}), [])

    def test_an_item_may_move_to_another_crate(self) -> None:
        base = f"mod private {{ {OPTIONS} }} pub use private::Options;"
        sample = SOURCE.replace(OPTIONS, "pub use base::Options;")
        self.assertEqual(self.breaks_with({"base": base, "sample": sample}), [])

    def test_a_re_exported_crate_keeps_its_major_version(self) -> None:
        def facts(version: str) -> Facts:
            manifest = {"features": {}, "dependencies": [{"name": "axum", "req": version}]}
            return manifest_facts("sample", manifest, {"sample::axum: re-exports axum::axum"})

        self.assertFalse(breaks(facts("^0.8"), facts("^0.8.4")))
        self.assertTrue(breaks(facts("^0.8"), facts("^0.9")))
