"""The check must see each way in which Rust can spell an import, and nothing that only looks so."""

import tempfile
import unittest
from pathlib import Path

from graph import circle_among
from modules import Crate

ROOT = "mod a; mod b; pub use a::Named; pub use a::inner::*; pub use a::Old as New;"
A = "pub mod inner { pub struct Globbed; } pub struct Named; pub struct Old; use crate::b::Thing;"


def circle_with(b: str, below_b: str = "") -> list[str]:
    """Module `a` imports `b`, so there is a circle if `b` imports `a`."""
    files = {"lib.rs": ROOT, "a.rs": A, "b/mod.rs": f"mod below; {b}", "b/below.rs": below_b}
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder)
        (source / "b").mkdir()
        for name, text in files.items():
            (source / name).write_text(text)
        return circle_among(Crate(source / "lib.rs"), ())


class Circles(unittest.TestCase):
    def test_every_spelling_of_an_import_is_seen(self) -> None:
        for b in [
            "use crate::a::Named;",
            "use crate::{a::{self, inner}};",
            "use super::a::*;",
            "use crate::Named;",
            "use crate::Globbed as Other;",
            "use crate::New;",
            "fn f<'a>(_: &'a str) -> char { crate::Named::new(); '\"' }",
            "mod tests { use super::super::Named; }",
        ]:
            with self.subTest(b):
                self.assertEqual(len(circle_with(b)), 2)

    def test_a_file_deep_in_a_module_counts_for_it(self) -> None:
        self.assertIn("b::below uses crate::Named", circle_with("", "use crate::Named;"))

    def test_comments_strings_and_other_crates_are_no_imports(self) -> None:
        for b in [
            "/// See [`crate::Named`].\nstruct Thing;",
            "/* use crate::a::Named; */",
            'const TEXT: &str = "\\" crate::a::Named";',
            'const TEXT: &str = r#"" crate::a::Named"#;',
            "use other::a::Named;",
        ]:
            with self.subTest(b):
                self.assertEqual(circle_with(b), [])

    def test_a_longer_circle_is_found(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            root = Path(folder) / "lib.rs"
            root.write_text(
                "mod a { use crate::b; } mod b { use crate::c; } mod c { use crate::a; }"
            )
            self.assertEqual(len(circle_among(Crate(root), ())), 3)
