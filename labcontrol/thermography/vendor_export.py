"""Getting the pictures of a camera that its vendor's program records: ask, trigger, and import its file."""

from pathlib import Path

import numpy as np

from labcontrol.core.context import Context
from labcontrol.core.errors import InputError, MeasurementError
from labcontrol.core.notices import Notice
from labcontrol.core.recording import Recording
from labcontrol.formats import read_recording

WAIT_S = 1800.0
SETTLE_S = 2.0  # a file that has not grown for this long is taken to be whole

MOST_TRIED = 5  # of the new files, the largest first

Listing = dict[Path, tuple[int, int]]


class VendorExport:
    def __init__(self, ctx: Context, folder: Path) -> None:
        self._ctx, self._folder = ctx, folder
        text = "The camera gives its pictures only afterwards, so no temperature is watched during the run."
        ctx.notify(Notice("temperature-unwatched", text))
        ctx.ask(
            "Arm a recording in the camera's own program, to start at the trigger and to outlast this run."
        )
        self._before = self._listing()

    def take_in(self, rate_hz: float) -> None:
        """Wait for a new export, and record it. One that cannot be read may be followed by a better one."""
        ctx = self._ctx
        ctx.step(f"Waiting for the camera's recording to be saved in {self._folder}")
        deadline_s = ctx.now() + WAIT_S
        last = tried = Listing()
        while ctx.now() < deadline_s:
            fresh = {path: mark for path, mark in self._listing().items() if self._before.get(path) != mark}
            if fresh and fresh == last and fresh != tried:
                tried = fresh
                if recording := self._first_readable(
                    sorted(fresh, key=lambda path: fresh[path], reverse=True)
                ):
                    self._record(recording, rate_hz)
                    return
            last = fresh
            ctx.wait(SETTLE_S)
        raise MeasurementError(
            f"The camera's recording did not arrive in {self._folder} within {WAIT_S / 60:g} minutes. "
            "Its file can still be analysed by itself."
        )

    def _listing(self) -> Listing:
        """Size and time of each file; for a folder of frames, of all that it holds."""
        found = {}
        try:
            for path in self._folder.iterdir():
                stats = [item.stat() for item in (path.iterdir() if path.is_dir() else [path])]
                found[path] = (sum(s.st_size for s in stats), max((s.st_mtime_ns for s in stats), default=0))
        except FileNotFoundError:  # a file that is being written is often renamed; the next look will do
            return {}
        except OSError as error:
            raise MeasurementError(
                f"The camera's folder {self._folder} cannot be read: {error.strerror}."
            ) from error
        return found

    def _first_readable(self, paths: list[Path]) -> Recording | None:
        causes = []
        for path in paths[:MOST_TRIED]:
            try:
                if "frames" in (recording := read_recording(path)).streams:
                    self._ctx.step(f"Importing {path.name}")
                    return recording
                causes.append(f"{path.name} holds no frames.")
            except InputError as error:
                causes.append(str(error))
        self._ctx.notify(Notice("export-unreadable", f"{causes[0]} Export the recording again."))
        return None

    def _record(self, recording: Recording, rate_hz: float) -> None:
        stream = recording.streams["frames"]
        done = 0
        for block in stream.blocks():
            rows = len(next(iter(block.values())))
            self._ctx.record("frames", {"time_s": (done + np.arange(rows)) / rate_hz} | block, stream.attrs)
            done += rows
            self._ctx.wait(0.0)
