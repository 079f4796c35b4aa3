"""Notices, diagnostics and origins, on their way through the catalogue, a pack and JSON."""

import ast
import json

import pytest
from support import ROOT, finish, short

from labcontrol.core.diagnostics import Diagnostic, Diagnostics, Verdict
from labcontrol.core.errors import InputError
from labcontrol.core.notices import Notice, Severity
from labcontrol.core.origin import ImportedFile, RealBench, SimulatedSample, origin_from_dict
from labcontrol.core.results import Outcome
from labcontrol.core.settings import Settings, adapted, declarations, setting
from labcontrol.storage.journal import Journal
from labcontrol.storage.packs import open_pack
from labcontrol.storage.store import Store
from labcontrol.testing import CODE


def test_notices_and_diagnostics_are_stored_packed_and_printed_whole(store, tmp_path):
    run = finish(short(store, "eis")[0])
    notices = [Notice("aside", "A note.", Severity.NOTE), Notice("trouble", "A warning.")]
    diagnostic = Diagnostic("rows", 12, "Rows", "px", Verdict.POOR)
    diagnostics = Diagnostics.of(diagnostic, Diagnostic("lost", float("nan"), "Lost"))
    journal = Journal(store, run.run_id)
    journal.set_notices([Notice("of-the-run", "Of the run.")])
    journal.add_analysis(run.settings, Outcome(run.results, diagnostics, notices=notices))
    journal.update(error="It failed.")
    journal.close()
    store.export(run.run_id, tmp_path / "run.zip")
    other = Store(tmp_path / "other")
    for stored in (store.get(run.run_id), other.get(open_pack(other, tmp_path / "run.zip"))):
        assert stored.notices[1:] == notices and stored.diagnostics.described() == [diagnostic]
        assert stored.warnings == ["Of the run.", "A warning."]
        document = json.loads(json.dumps(stored.to_dict()))
        assert document["diagnostics"] == {"rows": 12} and isinstance(document["diagnostics"]["rows"], int)
        assert document["notices"][-1] == {"code": "run-error", "severity": "invalid", "text": "It failed."}
        assert document["warnings"] == [n["text"] for n in document["notices"] if n["severity"] != "note"]


@pytest.mark.parametrize(
    "origin",
    [
        RealBench("bench.toml", "Room 2", {"cell_v": 5}, {"daq": {}}),
        SimulatedSample("rc-cell", {"esr_ohm": 1}, 3),
        ImportedFile("a.csv", 10, True, "table", "time_s=1"),
    ],
)
def test_an_origin_comes_back_as_its_own_type(origin):
    assert origin_from_dict(json.loads(json.dumps(origin.to_dict()))) == origin


def test_every_notice_in_the_source_has_a_code_and_no_bare_warning_is_left():
    for path in (ROOT / "labcontrol").rglob("*.py"):
        for call in (
            node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.Call)
        ):
            called = ast.unparse(call.func)
            assert not called.endswith(("ctx.warn", ".warnings.append")), path
            if called == "Notice" and isinstance(code := call.args[0], ast.Constant):
                assert CODE.fullmatch(code.value), (path, code.value)


def test_an_adapted_setting_keeps_its_unit_and_limits_and_may_narrow_them():
    class Base(Settings):
        depth_m: float = setting(1.0, "Depth", "m", main=True, gt=0, le=10, help="Of it.")

    class Own(Base):
        depth_m: float = adapted(Base, "depth_m", default=2.0, le=5, help="Of mine.")

    (own,) = declarations(Own)
    assert (Own().depth_m, own.label, own.unit, own.main, own.help) == (2, "Depth", "m", True, "Of mine.")
    assert Base().changed({"depth_m": 7}).depth_m == 7
    for value in (0, 7):
        with pytest.raises(InputError, match="depth_m cannot be"):
            Own().changed({"depth_m": value})
