"""One round: record a workload on new disks, then cut it in many places and check each."""

import random
import shutil
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from check import Check
from dal import Dal
from disks import copy_images, make_images, mounted, recorded
from driver import Driver
from failures import Failure, Unable
from history import History, Step
from inputs import Inputs
from log import OUTPUT, Kind, Log
from replay import Replay
from workload import MODES, Workload

# Few enough that the store often still opens, so the control reaches the checks for losses.
FLUSHES_THAT_THE_CONTROL_IGNORES = 16


@dataclass(frozen=True)
class Settings:
    binary: Path
    scratch: Path
    seed: int
    control: bool
    keep: Path | None


@dataclass(frozen=True)
class Result:
    cut: str
    failure: Failure | None
    rebuilt: bool = False


class Round:
    def __init__(self, settings: Settings, number: int) -> None:
        self.settings = settings
        self.number = number
        self.mode = MODES[number % len(MODES)]
        self.chance = random.Random(f"{settings.seed}/{number}")
        self.folder = settings.scratch / "round"
        self.dal = Dal(settings.binary, self.folder / "site")
        self.log = Log(self.folder / "log")

    def run(self, cuts: int) -> Iterator[Result]:
        self.folder.mkdir()
        blank = self.folder / "blank"
        make_images(blank)
        history = self.record(blank)
        ignored = FLUSHES_THAT_THE_CONTROL_IGNORES if self.settings.control else 0
        replay = Replay(self.log.events, blank, ignored)
        steps = self.chance.choices(history.steps, k=cuts)
        places = sorted((self.position_in(step), step.name) for step in steps)
        for number, (position, step) in enumerate(places):
            yield self.cut(f"{self.number}-{number}-{step}", position, replay, history)
        shutil.rmtree(self.folder)

    def record(self, blank: Path) -> History:
        live = self.folder / "live"
        fuse = self.folder / "fuse"
        copy_images(blank, live)
        inputs = Inputs(self.folder / "inputs", self.chance)
        try:
            with (
                recorded(live, self.log, fuse),
                mounted(fuse, self.dal.site),
                closing(Driver(self.dal, self.log, fuse / OUTPUT)) as driver,
            ):
                history = Workload(driver, inputs, self.mode, self.chance).run()
        except Failure as error:
            raise Unable(f"round {self.number} fails before any cut: {error}") from error
        if not any(event.kind is Kind.FLUSH for event in self.log.events):
            raise Unable("the loop devices pass no flush on to FUSE")
        return history

    def position_in(self, step: Step) -> int:
        """Picks just before a flush, when most is at risk, or just after an acknowledgement."""
        positions = [step.end]
        for index in range(step.start, step.end):
            event = self.log.events[index]
            if event.kind is Kind.FLUSH:
                positions.append(index)
            elif event.file == OUTPUT:
                positions.append(index + 1)
        return self.chance.choice(positions)

    def cut(self, name: str, position: int, replay: Replay, history: History) -> Result:
        scratch = self.folder / "cut"
        images = scratch / "images"
        survival_seed = self.chance.random()
        replay.cut(position, images, random.Random(survival_seed))
        check = Check(self.dal, history, position, scratch)
        try:
            with mounted(images, self.dal.site):
                check.run()
        except Failure as failure:
            if self.settings.keep is not None:
                # The check has changed its images, so they are made again.
                # Mounted side by side under their names, they have the store in store/dal.
                replay.cut(position, self.settings.keep / name, random.Random(survival_seed))
            return Result(name, failure)
        finally:
            shutil.rmtree(scratch)
        return Result(name, None, check.rebuilt)
