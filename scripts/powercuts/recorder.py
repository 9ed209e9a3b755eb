"""A FUSE filesystem that serves the disks' images, and logs each write and flush.

A loop device turns a flush of its disk into an fsync of its image, which arrives here.
Commands print to one more file here, so their acknowledgements fall into the same order.

It runs as a process of its own: recorder.py IMAGES LOG MOUNTPOINT
"""

import errno
import os
import stat
import sys
from pathlib import Path
from typing import BinaryIO

import mfusepy  # type: ignore[import-untyped, import-not-found, unused-ignore]
from log import FILES, Event, Kind


class Recorder:
    """The operations that FUSE calls. Each is logged before it is answered."""

    use_ns = True

    def __init__(self, images: Path, log: BinaryIO) -> None:
        self.log = log
        self.files = {f"/{name}": os.open(images / name, os.O_RDWR | os.O_CREAT) for name in FILES}

    def getattr(self, path: str, handle: int | None = None) -> dict[str, int]:
        if path == "/":
            return {"st_mode": stat.S_IFDIR | 0o700, "st_nlink": 2}
        if path not in self.files:
            raise OSError(errno.ENOENT, path)
        size = os.fstat(self.files[path]).st_size
        return {"st_mode": stat.S_IFREG | 0o600, "st_nlink": 1, "st_size": size}

    def read(self, path: str, size: int, offset: int, handle: int) -> bytes:
        return os.pread(self.files[path], size, offset)

    def write(self, path: str, data: bytes, offset: int, handle: int) -> int:
        written = os.pwrite(self.files[path], data, offset)
        self.note(Event(Kind.WRITE, path[1:], offset, data[:written]))
        return written

    def fsync(self, path: str, datasync: int, handle: int) -> int:
        self.note(Event(Kind.FLUSH, path[1:]))
        return 0

    def note(self, event: Event) -> None:
        self.log.write(event.encode())
        self.log.flush()


def main() -> None:
    images, log, mountpoint = sys.argv[1:]
    with open(log, "ab") as stream:
        # With one thread, the log's order is the order in which requests were answered.
        mfusepy.FUSE(Recorder(Path(images), stream), mountpoint, foreground=True, nothreads=True)


if __name__ == "__main__":
    main()
