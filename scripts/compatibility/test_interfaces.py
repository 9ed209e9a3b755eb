"""Changes copies of release 1's descriptions, and sees that only the harmless changes pass."""

import hashlib
import json
import os
import re
import unittest
from collections.abc import Callable
from pathlib import Path

import commands
import frozen
import outputs
import routes
import settings
from facts import Facts, Json, breaks
from program import Program, scratch

RELEASE = Path(__file__).resolve().parents[2] / "releases/1"
OBJECTS = "paths /v1/objects"
SCHEMAS = "components schemas"


def edited(document: Json, path: str, value: Json) -> Json:
    """A copy with a value at a path of words, or with nothing there if the value is None."""
    copy = json.loads(json.dumps(document))
    *parents, last = path.split()
    parent = copy
    for word in parents:
        parent = parent[int(word)] if isinstance(parent, list) else parent[word]
    if value is None:
        del parent[last]
    else:
        parent[last] = value
    return copy


class Texts(unittest.TestCase):
    def assert_judges(
        self,
        facts: Callable[[str], Facts],
        text: str,
        breaking: dict[str, str],
        harmless: dict[str, str],
    ) -> None:
        for old, new in (breaking | harmless).items():
            with self.subTest(old=old, new=new):
                self.assertIn(old, text)
                found = breaks(facts(text), facts(text.replace(old, new)))
                self.assertEqual(bool(found), old in breaking, found)

    def test_commands_and_flags(self) -> None:
        breaking = {
            "$ dal tx prepare": "$ dal tx ready",
            "--skip-existing": "--skip-known",
            "--each": "--each <N>",
            "-o, --output": "    --output",
            "DAL_STORE=": "DAL_FOLDER=",
            "html|csv|premis": "html|premis",
            "bash, elvish": "bash",
            "[default: single]": "[default: tree]",
            "dal ls [OPTIONS]": "dal ls [OPTIONS] --prefix <P>",
            "<PATH>...": "<PATH>",
        }
        harmless = {
            "html|csv": "html|json|csv",
            "      --take-over": "      --force  Insist\n      --take-over",
            "    --dry-run": "-n, --dry-run",
            " --reason <TEXT> <ID>": " <ID>",
            "<DIR>": "<FOLDER>",
        }
        self.assert_judges(commands.facts, (RELEASE / "help.txt").read_text(), breaking, harmless)

    def test_json_output(self) -> None:
        text = '{"size": 1, "copies": [{"state": "ok", "tier": "vault"}], "url": null}'
        breaking = {
            '"size"': '"bytes"',
            "1": '"1"',
            '"tier"': '"place"',
            '"ok"': '"good"',
            ', "url": null': "",
        }
        harmless = {'{"size"': '{"more": 2, "size"', "vault": "display", "null": '"http://"'}
        self.assert_judges(
            lambda text: outputs.step_facts("stat", 0, text), text, breaking, harmless
        )

    def test_exit_statuses(self) -> None:
        then = outputs.step_facts("audit", 3, "")
        self.assertTrue(breaks(then, outputs.step_facts("audit", 1, "")))

    def test_default_settings(self) -> None:
        text = (RELEASE / "default.toml").read_text()
        harmless = {"[staging]": "[more]\nkey = 1\n[staging]"}
        self.assert_judges(settings.default_facts, text, {"1 GiB": "2 GiB"}, harmless)


class Routes(unittest.TestCase):
    def setUp(self) -> None:
        self.document = json.loads((RELEASE / "openapi.json").read_text())

    def breaks_with(self, path: str, value: Json) -> list[str]:
        now = edited(self.document, path, value)
        return breaks(routes.facts(self.document), routes.facts(now))

    def test_breaking_changes_are_caught(self) -> None:
        changes: dict[str, Json] = {
            "paths /v1/status": None,
            f"{OBJECTS} post": None,
            f"{OBJECTS} post responses 201": None,
            f"{OBJECTS} get description": "Needs the role `admin`.",
            f"{OBJECTS} get parameters 0 name": "other",
            f"{OBJECTS} get parameters 0 required": True,
            f"{OBJECTS} get parameters 0 schema": {"type": "boolean"},
            f"{SCHEMAS} Object properties size": None,
            f"{SCHEMAS} Object properties size type": "string",
            f"{SCHEMAS} Job properties done type": ["integer", "null"],
            f"{SCHEMAS} Object required": [],
            f"{SCHEMAS} TxState enum": ["open"],
            f"{SCHEMAS} TokenOptions required": ["role", "name"],
            f"{SCHEMAS} AuditOptions properties all default": True,
        }
        for path, value in changes.items():
            with self.subTest(path):
                self.assertTrue(self.breaks_with(path, value))

    def test_additions_pass(self) -> None:
        changes: dict[str, Json] = {
            "paths /v1/more": self.document["paths"]["/v1/objects"],
            f"{SCHEMAS} Object properties more": {"type": "string"},
            f"{SCHEMAS} TokenOptions properties more": {"type": "string"},
            f"{SCHEMAS} TokenOptions required": [],
        }
        for path, value in changes.items():
            with self.subTest(path):
                self.assertEqual(self.breaks_with(path, value), [])

    def test_a_schema_may_be_renamed(self) -> None:
        now = json.loads(json.dumps(self.document).replace("ObjectPage", "Objects"))
        self.assertEqual(routes.facts(self.document), routes.facts(now))


class Settings(unittest.TestCase):
    def test_a_key_that_the_binary_lacks_is_caught_in_every_table(self) -> None:
        dal = Program(Path(os.environ["DAL_BINARY"]).resolve())
        for file in (RELEASE / "settings").iterdir():
            text = file.read_text()
            for heading in re.findall(r"^\[.*\]$", text, re.MULTILINE):
                with self.subTest(file=file.name, table=heading):
                    changed = text.replace(heading, f"{heading}\nforgotten_key = 1")
                    self.assertIn("forgotten_key", settings.refusal(dal, changed) or "")


class FrozenFiles(unittest.TestCase):
    def test_a_changed_added_or_removed_file_is_caught(self) -> None:
        digests = f"{hashlib.sha256(b'old').hexdigest()}  store"
        with scratch() as folder:
            (folder / "store").write_text("old")
            self.assertEqual(frozen.changes(folder, digests), [])
            (folder / "store").write_text("new")
            self.assertEqual(frozen.changes(folder, digests), ["changed: store"])
            (folder / "store").rename(folder / "other")
            self.assertEqual(frozen.changes(folder, digests), ["new:  other", "gone: store"])
