"""Making, copying and mounting the disks' images. A folder of images has one for each disk."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from failures import Failure, Unable
from log import DISKS, Log

BLOCK_BYTES = 4096
IMAGE_SIZE = "256M"

# ext4 must not sync for a program that forgot to, whether by its timer or at a rename.
MOUNT_OPTIONS = "loop,noatime,commit=600,noauto_da_alloc"


def system(*command: str | Path) -> None:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise Unable(f"`{' '.join(map(str, command))}` failed: {done.stderr.strip()}")


def make_images(images: Path) -> None:
    images.mkdir()
    for disk in DISKS:
        # Nothing is left for the kernel to initialise, which would fill the log with zeros.
        eager = "lazy_itable_init=0,lazy_journal_init=0"
        layout = ["-b", str(BLOCK_BYTES), "-N", "4096", "-m", "0", "-E", eager]
        system("mkfs.ext4", "-q", *layout, images / disk, IMAGE_SIZE)


def copy_images(images: Path, copies: Path) -> None:
    copies.mkdir(parents=True, exist_ok=True)
    system("cp", "--sparse=always", *(images / disk for disk in DISKS), copies)


@contextmanager
def mounted(images: Path, site: Path) -> Iterator[None]:
    """Mounts each image in `site`, under its disk's name. Unmounting frees its loop device."""
    with ExitStack() as mounts:
        for disk in DISKS:
            (site / disk).mkdir(parents=True, exist_ok=True)
            try:
                system("mount", "-t", "ext4", "-o", MOUNT_OPTIONS, images / disk, site / disk)
            except Unable as error:
                raise Failure(f"the disk {disk} cannot be mounted: {error}") from error
            mounts.callback(system, "umount", site / disk)
        yield


@contextmanager
def recorded(images: Path, log: Log, mountpoint: Path) -> Iterator[None]:
    """Serves the images at `mountpoint`, through the recorder."""
    mountpoint.mkdir()
    log.path.touch()
    program = Path(__file__).with_name("recorder.py")
    recorder = subprocess.Popen([sys.executable, "-B", program, images, log.path, mountpoint])
    deadline = time.monotonic() + 30
    while not mountpoint.is_mount():
        if recorder.poll() is not None or time.monotonic() > deadline:
            raise Unable("a FUSE filesystem cannot be mounted")
        time.sleep(0.01)
    try:
        yield
    finally:
        # The kernel may not have let go of the loop devices yet.
        system("umount", "--lazy", mountpoint)
        recorder.wait(timeout=30)
