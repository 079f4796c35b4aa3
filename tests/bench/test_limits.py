"""The bench's limits hold whatever a procedure asks."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SHORT, circuit, finish, is_really_safe

from drivers.bench import LAMP_LIMITS, Bench, Limits
from drivers.clock import VirtualClock
from hardware_sims.faults import Faults
from hardware_sims.instruments.flash import SimulatedFlash
from hardware_sims.instruments.generator import SimulatedGenerator
from labcontrol import InputError
from labcontrol.bench.gate import Gate
from labcontrol.bench.interlock import LimitError
from labcontrol.bench.simulation import sample_settings, simulate
from labcontrol.core.method import load_method
from labcontrol.core.origin import SimulatedSample
from labcontrol.engine.measurement import Measurement

VOLTS = st.floats(-1, 11) | st.sampled_from([0.0, 1.0, 2.0, math.nan])
COMMANDS = st.one_of(
    st.tuples(st.just("set_sine"), st.sampled_from([0.02, 0.15, 0.2]), VOLTS, VOLTS),
    st.tuples(st.just("set_output"), st.booleans()),
    st.tuples(st.just("wait"), st.floats(0, 2)),
)


def gated(bench):
    return Gate(bench, lambda: None).bench


def limited(store, method, sim=None, settings=None, **limits):
    sample, base_sim, base = SHORT[method]
    bench = replace(simulate(method, sample, base_sim | (sim or {}), 1, True).bench, limits=Limits(**limits))
    chosen = load_method(method)
    values = sample_settings(chosen, sample).changed(base | (settings or {}))
    return Measurement(store, chosen, values, bench, SimulatedSample(sample)), bench


@given(st.lists(COMMANDS, max_size=30))
def test_no_sequence_of_commands_takes_a_lamp_past_its_limits(commands):
    clock = VirtualClock()
    truth = SimulatedGenerator(clock, Faults(), np.random.default_rng(0))
    lamp = gated(Bench(clock, {"generator": truth}, True, LAMP_LIMITS)).generator
    for name, *arguments in [("set_sine", 0.1, 0.0, 1.0), ("set_output", True), *commands]:
        before_v = truth.volts(np.array([clock.now()]))[0]
        with suppress(LimitError):
            (clock.sleep if name == "wait" else getattr(lamp, name))(*arguments)
        if name != "wait" and truth.on:
            assert abs(truth.volts(np.array([clock.now()]))[0] - before_v) <= 2 + 1e-6
    for state in (state for state in truth._history if state.on):
        assert state.offset_v - state.amplitude_v > -1e-6 and state.offset_v + state.amplitude_v < 10 + 1e-6
        assert not state.amplitude_v or state.frequency_hz <= 0.15


def test_many_small_steps_do_not_beat_the_slew_limit():
    clock = VirtualClock()
    truth = SimulatedGenerator(clock, Faults(), np.random.default_rng(0))
    lamp = gated(Bench(clock, {"generator": truth}, True, LAMP_LIMITS)).generator
    lamp.set_sine(0.1, 0.0, 0.0)
    lamp.set_output(True)
    with pytest.raises(LimitError, match="slew"):
        for step in range(100):
            clock.sleep(0.01)
            lamp.set_sine(0.1, 0.0, 0.1 * step)
    assert truth.peak_v <= 2 + 2 * clock.now()


def test_the_flash_rate():
    clock = VirtualClock()
    truth = SimulatedFlash(clock, Faults())
    flash = gated(Bench(clock, {"flash": truth}, True)).flash
    for _ in range(30):
        with suppress(LimitError):
            flash.arm()
            flash.fire()
        clock.sleep(1.0)
    assert truth.pulses_s == [0, 10, 20]


def test_the_cells_voltage_and_current():
    bench = replace(simulate("eis", "rc-cell", {}, 1, True).bench, limits=Limits(cell_v=1.0, cell_a=1e-3))
    rig = gated(bench)
    rig.daq.hold(3.0)
    with pytest.raises(LimitError, match="1 V"):
        rig.relays.select(2)
    rig.daq.hold(0.0)
    rig.relays.select(2)
    rig.daq.configure(1e3, 1e3, 2.0, 2.0)
    for command in (lambda: rig.daq.hold(1.2), lambda: rig.daq.start(10, np.array([0.0, -1.2]))):
        with pytest.raises(LimitError, match="1 V"):
            command()
    assert circuit(bench).peak_demand_a == 0
    rig.daq.start(100, np.array([0.3]))
    bench.clock.sleep(0.1)
    assert rig.daq.read().size
    with pytest.raises(LimitError, match=r"above the bench's limit of 1 mA"):
        rig.daq.read()


def test_impedance_is_measured_within_a_lower_current_limit(store):
    job, bench = limited(store, "eis", settings={"bias_v": 1.0}, cell_a=1e-3)
    assert finish(job).status == "completed" and circuit(bench).peak_demand_a <= 1e-3


@pytest.mark.parametrize(("limit_k", "heated"), [(290.0, False), (300.0, True)])
def test_a_temperature_limit_blocks_the_start_or_stops_the_run(store, limit_k, heated):
    job, bench = limited(store, "angstrom-strip", temperature_k=limit_k)
    run = finish(job)
    assert run.status == "failed" and f"bench's limit of {limit_k:g} K" in run.error and is_really_safe(bench)
    assert any(state.on for state in bench.generator._history) == heated
    assert limit_k < store.raw(run.run_id)["temperature_k"].max() < max(limit_k, 295) + 2


def test_a_plan_refuses_what_a_lamp_must_not_get(store):
    with pytest.raises(InputError, match="no negative voltage"):
        limited(store, "angstrom-strip", lamp=True)
