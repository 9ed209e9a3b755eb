"""Each kind of thing that this release can write and release 1 could not."""

import subprocess
from collections.abc import Callable
from dataclasses import replace

from desk import Desk
from old_store import HARVEST
from verdicts import expect

SIGNATURES = """<FFSignatureFile Version="1">
<InternalSignatureCollection><InternalSignature ID="1"><ByteSequence Reference="BOFoffset">
  <SubSequence SubSeqMaxOffset="0"><Sequence>44656172</Sequence></SubSequence>
</ByteSequence></InternalSignature></InternalSignatureCollection>
<FileFormatCollection><FileFormat ID="1" PUID="fmt/1" Name="Letter" MIMEType="text/plain">
  <InternalSignatureID>1</InternalSignatureID><Extension>txt</Extension>
</FileFormat></FileFormatCollection>
</FFSignatureFile>"""

FAILING_SCAN = """
[ingest]
services = ["unpack", "validate", "scan", "assign", "archive", "publish"]
service.scan = { kind = "command", run = ["false", "{input}"] }
"""


def modes_and_folders(desk: Desk) -> None:
    desk.write("in/tools/run.sh", "#!/bin/sh")
    (desk.folder / "in/tools/run.sh").chmod(0o750)
    (desk.folder / "in/tools/empty").mkdir()
    desk.new("put in/tools --name in/tools")


def amendment(desk: Desk) -> None:
    desk.new("meta in/letter.txt year=1871 --unset shelf")


def removed_name(desk: Desk) -> None:
    desk.new("rm in/list.txt")


def described_item(desk: Desk) -> None:
    desk.new("item describe novel title=Bees")


def renamed_item(desk: Desk) -> None:
    desk.new("item rename novel bees")


def moved_item(desk: Desk) -> None:
    desk.new("item move novel --contractor cork")


def withdrawn_item(desk: Desk) -> None:
    desk.new("item withdraw novel")


def replaced_content(desk: Desk) -> None:
    (desk.folder / "novel/notes.txt").unlink()
    desk.new("ingest novel --contractor dublin --name novel --replace")


def held_back_package(desk: Desk) -> None:
    """An upload by a token that may not publish joins a published item."""
    token = desk.new("token create --role deposit --no-publish").first["token"]
    desk.write("unvetted.txt", "Nobody has approved this.")
    leave_no_deposit_queued(desk)
    with desk.new.serving() as server:
        desk.new.client_of(server, token)("ingest unvetted.txt --contractor dublin --name novel")


def unpublishable_deposit(desk: Desk) -> None:
    """The same upload, which failed and so can be retried."""
    token = desk.new("token create --role deposit --no-publish").first["token"]
    desk.write("unvetted.txt", "Nobody has approved this.")
    leave_no_deposit_queued(desk)
    settings = desk.read("dal-store/dal.toml")
    desk.write("dal-store/dal.toml", settings + FAILING_SCAN)
    with desk.new.serving() as server:
        depositor = desk.new.client_of(server, token)
        depositor.attempt("ingest unvetted.txt --contractor dublin --name novel").exits(1)
    desk.write("dal-store/dal.toml", settings)
    statuses = [deposit["status"] for deposit in desk.new("deposit ls").lines]
    expect("failed" in statuses, "no deposit has failed")


def formats(desk: Desk) -> None:
    desk.write("signatures.xml", SIGNATURES)
    desk.new("formats load signatures.xml")
    desk.new("formats identify --restore")


def ocfl_import(desk: Desk) -> None:
    other = replace(desk, database=None).new.having(DAL_STORE="other")
    other("init")
    other("ingest diary --name imported")
    other("ocfl export root")
    desk.new("ocfl import root --contractor galway")


def bucket(desk: Desk) -> None:
    """An empty bucket, an object that came through the gateway, and a name that it deleted."""
    key = desk.new("token create --role write --s3").first
    leave_no_deposit_queued(desk)
    with desk.new.having(DAL_GATEWAY__LISTEN="127.0.0.1:0").serving() as server:
        curl = ["curl", "-fsS", "--noproxy", "*", "--aws-sigv4", "aws:amz:us-east-1:s3"]
        curl += ["--user", f"{key['access_key_id']}:{key['secret_access_key']}"]
        curl += ["-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD"]
        for request in (
            ["-X", "PUT", f"{server.gateway}/vacant"],
            ["-X", "PUT", f"{server.gateway}/theses"],
            ["-T", "in/letter.txt", f"{server.gateway}/theses/kept.txt"],
            ["-T", "in/list.txt", f"{server.gateway}/theses/deleted.txt"],
            ["-X", "DELETE", f"{server.gateway}/theses/deleted.txt"],
        ):
            sent = subprocess.run([*curl, *request], cwd=desk.folder, check=False)
            expect(sent.returncode == 0, f"the gateway refuses {request}")


def purged_item(desk: Desk) -> None:
    desk.new("item purge novel --reason law --yes")


def open_loss(desk: Desk) -> None:
    desk.rot(HARVEST)
    desk.new.attempt("audit --all").exits(3)
    desk.new.attempt("repair").exits(3)


def accepted_loss(desk: Desk) -> None:
    open_loss(desk)
    lost = desk.new("ls --health lost").first["id"]
    accept = f"repair --accept-loss {lost} --reason gone --yes"
    # On a tape, the first try only asks for the copy.
    if desk.new.attempt(accept).status != 0:
        desk.new(accept)


def leave_no_deposit_queued(desk: Desk) -> None:
    """A server would be working on it when it is killed."""
    deposit = desk.read("queued.id")
    if desk.new(f"deposit show {deposit}").first["status"] == "queued":
        desk.new(f"deposit retry {deposit}")


ALL: list[Callable[[Desk], None]] = [
    modes_and_folders,
    amendment,
    removed_name,
    described_item,
    renamed_item,
    moved_item,
    withdrawn_item,
    replaced_content,
    held_back_package,
    unpublishable_deposit,
    formats,
    ocfl_import,
    bucket,
    purged_item,
    open_loss,
    accepted_loss,
]
