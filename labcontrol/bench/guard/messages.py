"""What the application may ask of the guard process. Each request names the type of its answer."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

from labcontrol.bench.file import BenchFile

SILENCE_S = 2.5  # either process takes the other for hung after this long
CONSTANTS = ("spec", "shunts", "settling_s")  # calls whose answers change only with `prepare`

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Connected:
    simulated: bool
    constants: dict[str, Any]  # the answers to CONSTANTS


@dataclass(frozen=True)
class Connections:
    """By role: each instrument that answered, and why each of the others did not."""

    found: dict[str, Connected] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)


class Request(Generic[Answer]):
    pass


class Beat(Request[str | None]):
    """The answer is why the guard has acted by itself, if it has."""


@dataclass(frozen=True)
class Open(Request[Connections]):
    file: BenchFile
    roles: tuple[str, ...]
    for_run: bool


@dataclass(frozen=True)
class BeginRun(Request[None]):
    data: Path
    run_id: str


@dataclass(frozen=True)
class Call(Request[Any]):
    role: str
    name: str
    arguments: tuple[Any, ...]
    named: dict[str, Any]


class Secure(Request[list[str]]):
    """The answer is the roles that could not be confirmed."""


@dataclass(frozen=True)
class Rescue(Request[list[str]]):
    """As `Secure`, of a new guard whose predecessor has died."""

    file: BenchFile
    roles: tuple[str, ...]
