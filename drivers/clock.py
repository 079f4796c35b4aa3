"""Bench time. Procedures never call `time` themselves, so that a simulation can outrun it."""

import time
from typing import Protocol


class Clock(Protocol):
    @property
    def virtual(self) -> bool:
        """True if time passes only in `sleep`, which then returns at once."""

    def now(self) -> float:
        """Seconds since an arbitrary origin; never goes back."""

    def sleep(self, seconds: float) -> None: ...


class WallClock:
    virtual = False

    def __init__(self) -> None:
        self._origin = time.perf_counter()

    def now(self) -> float:
        return time.perf_counter() - self._origin

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


class VirtualClock:
    virtual = True

    def __init__(self) -> None:
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        self._now += seconds
