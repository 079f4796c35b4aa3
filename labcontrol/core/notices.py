"""What the operator must be told about a run or a result. Programs go by the code, and people by the text."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, Self

from drivers.released import WatchedList

UNSPECIFIED = "unspecified"  # the code of a warning that came as bare text


class Severity(StrEnum):
    NOTE = "note"  # worth knowing, and no reason to distrust the result
    WARNING = "warning"
    INVALID = "invalid"  # there is no result to trust


@dataclass(frozen=True)
class Notice:
    code: str  # lower-case words joined by hyphens; it stays the same in later releases, and the text may not
    text: str  # what happened, and what to do
    severity: Severity = Severity.WARNING

    @classmethod
    def from_dict(cls, item: Mapping[str, str]) -> Self:
        return cls(item["code"], item["text"], Severity(item["severity"]))

    def to_dict(self) -> dict[str, str]:
        return {"code": self.code, "severity": self.severity.value, "text": self.text}

    def __str__(self) -> str:
        return f"{self.severity.value.capitalize()}: {self.text}"

    def about(self, subject: str) -> Self:
        """The same notice, of one part among several."""
        return replace(self, text=f"{subject}: {self.text}")


def warning_texts(notices: Iterable[Notice]) -> list[str]:
    return [notice.text for notice in notices if notice.severity is not Severity.NOTE]


def notices_to_json(notices: Iterable[Notice]) -> dict[str, list[Any]]:
    """`warnings` and `notices`, as the catalogue and `--json` have them."""
    notices = list(notices)
    return {"warnings": warning_texts(notices), "notices": [notice.to_dict() for notice in notices]}


def notices_from_json(stored: Mapping[str, Any]) -> list[Notice]:
    """Earlier releases stored only `warnings`."""
    if stored.get("notices") is None:
        return [Notice(UNSPECIFIED, text) for text in stored["warnings"]]
    return [Notice.from_dict(item) for item in stored["notices"]]


class HasNotices:
    """Gives `warnings`: the texts of all notices but the notes. A text that is added becomes a notice."""

    notices: list[Notice]

    @property
    def warnings(self) -> list[str]:
        return WatchedList(warning_texts(self.notices), self._set_warnings)

    @warnings.setter
    def warnings(self, texts: Iterable[str]) -> None:
        self._set_warnings(texts)

    def _set_warnings(self, texts: Iterable[str]) -> None:
        known = {notice.text: notice for notice in self.notices}
        notes = [notice for notice in self.notices if notice.severity is Severity.NOTE]
        warnings = [known.get(text) or Notice(UNSPECIFIED, text) for text in texts]
        object.__setattr__(self, "notices", warnings + notes)  # also while a frozen class is being built
