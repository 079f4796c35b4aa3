"""A bank of shunts behind relays, one digital line for each."""

import math
import time
from typing import Any

from nidaqmx.constants import LineGrouping

from drivers.bench import Limits
from drivers.ni.card import Card
from drivers.ni.keys import NiRelaysKeys
from drivers.protocols import Shunt

RELEASE_S = 5e-3  # the longest that a contact takes to part


class NiRelays:
    def __init__(self, section: NiRelaysKeys, limits: Limits) -> None:
        self._section = section
        self._card = Card("relays", section, limits)
        self._rows = sorted(section.shunts, key=lambda row: row.ohm)
        self.simulated = self._card.simulated
        # Even to read a line, the card must drive it. So none is touched until it has been written.
        self._written = False

    def shunts(self) -> tuple[Shunt, ...]:
        section = self._section
        return tuple(
            Shunt(
                row.ohm,
                row.ohm + section.contact_ohm,
                math.hypot(section.contact_sd_ohm, section.resistor_sd * row.ohm),
            )
            for row in self._rows
        )

    def settling_s(self) -> float:
        return self._section.settling_s

    def snapshot(self) -> dict[str, Any]:
        return self._card.identity | {
            "shunts_ohm": [row.ohm for row in self._rows],
            "lines": [row.line for row in self._rows],
            "active_low": self._section.active_low,
            "closed": self._closed() if self._written else "not read",
        }

    def select(self, index: int | None) -> None:
        if index is not None and not 0 <= index < len(self._rows):
            raise self._card.error(f"have no shunt number {index}")
        with self._card.explaining("be switched"), self._card.brief_task() as task:
            self._add_lines(task)
            self._write(task, None)
            if index is not None:
                time.sleep(RELEASE_S)  # two shunts in parallel would pass more current than either
                self._write(task, index)
            closed = self._read(task)
        if closed != ([] if index is None else [index]):
            raise self._card.error("read back other than they were set. Check the lines for a short circuit")

    def make_safe(self) -> None:
        def open_all() -> None:
            with self._card.brief_task() as task:
                self._add_lines(task)
                self._write(task, None)

        with self._card.explaining("be opened"):
            self._card.by_force(open_all)
        time.sleep(RELEASE_S)  # the output may drop only once the contact has parted

    def is_safe(self) -> bool:
        return self._written and not self._closed()

    def examine(self) -> list[str]:
        self.make_safe()
        return [
            f"The line {self._rows[index].line} stays active. Check it for a short circuit."
            for index in self._closed()
        ]

    def close(self) -> None:
        self._card.close()

    def _add_lines(self, task: Any) -> None:
        lines = ",".join(f"{self._card.name}/{row.line}" for row in self._rows)
        task.do_channels.add_do_chan(lines, line_grouping=LineGrouping.CHAN_PER_LINE)

    def _write(self, task: Any, index: int | None) -> None:
        levels = [(k == index) != self._section.active_low for k in range(len(self._rows))]
        task.write(levels if len(levels) > 1 else levels[0], auto_start=True, timeout=1.0)
        self._written = True

    def _read(self, task: Any) -> list[int]:
        levels = task.read(timeout=1.0)
        levels = levels if isinstance(levels, list) else [levels]
        return [k for k, level in enumerate(levels) if bool(level) != self._section.active_low]

    def _closed(self) -> list[int]:
        with self._card.explaining("be read back"), self._card.brief_task() as task:
            self._add_lines(task)
            return self._read(task)
