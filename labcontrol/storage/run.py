"""A stored run, as scripts and front ends see it."""

from dataclasses import asdict, dataclass, field, fields
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from labcontrol.core.results import Estimate, Outcome
from labcontrol.storage.result_files import read_result


@dataclass(frozen=True)
class Run:
    """A run with one of its analyses: the latest that gave a result, unless another was asked for."""

    run_id: str
    method: str
    status: str  # running, completed, aborted, failed or interrupted
    simulated: bool
    bench_time_s: float
    results: dict[str, Estimate]
    diagnostics: dict[str, float]
    warnings: list[str]
    error: str | None
    name: str
    notes: str
    started_at: str
    software_version: str
    settings: dict[str, Any]  # of the analysis, where there is one
    origin: dict[str, Any]  # the simulated sample, or the imported file
    bench: dict[str, Any]
    result_file: Path | None
    tags: list[str] = field(default_factory=list)
    deleted: bool = False
    elsewhere: str | None = None  # where its files are, if another bench of a shared catalogue has them

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """What `--out` writes."""
        return self.outcome().arrays

    @property
    def started_locally(self) -> str:
        return f"{datetime.fromisoformat(self.started_at).astimezone():%Y-%m-%d %H:%M}"

    def outcome(self) -> Outcome:
        if self.elsewhere:
            warnings = [*self.warnings, f"Its plots and raw data are in {self.elsewhere}."]
            return Outcome(self.results, self.diagnostics, warnings, problem=self.error)
        arrays, views = read_result(self.result_file) if self.result_file else ({}, [])
        return Outcome(self.results, self.diagnostics, self.warnings, arrays, views, self.error)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. The error is among the warnings too, for readers that show only those."""
        document = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "result_file"}
        document["results"] = {name: asdict(estimate) for name, estimate in self.results.items()}
        document["warnings"] = [*self.warnings, *filter(None, [self.error])]
        return document
