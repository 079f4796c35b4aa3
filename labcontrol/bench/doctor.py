"""Checking a bench without energising anything."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from drivers.bench import Bench
from drivers.errors import DeviceError
from labcontrol.bench import claims
from labcontrol.bench.file import BenchFile
from labcontrol.bench.guard.client import Guard


@dataclass(frozen=True)
class Check:
    role: str
    model: str = ""
    problems: list[str] = field(default_factory=list)  # each stands in the way of a run
    notes: list[str] = field(default_factory=list)
    state: dict[str, Any] = field(default_factory=dict)


def examine(file: BenchFile) -> tuple[list[Check], Bench]:
    """Also returns the instruments that answered. Their specifications remain, for planning."""
    with closing(Guard(file, for_run=False)) as guard:
        unconfirmed = claims.unconfirmed(file)
        return [_check(guard, role, unconfirmed.get(role)) for role in file.sections], guard.bench


def _check(guard: Guard, role: str, unconfirmed: str | None) -> Check:
    problems = [f"{unconfirmed} Switch it off by hand, and acknowledge that."] if unconfirmed else []
    if role in guard.failures:
        return Check(role, problems=[*problems, guard.failures[role]])

    def asked(call: Callable[[], Any], otherwise: Any) -> Any:
        try:
            return call()
        except DeviceError as error:
            problems.append(str(error))
            return otherwise

    notes = asked(lambda: guard.call(role, "examine"), [])
    state = asked(guard.bench.devices[role].snapshot, {})
    return Check(role, str(state.get("model", "")), list(dict.fromkeys(problems)), notes, state)
