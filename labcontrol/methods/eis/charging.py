"""Bringing the cell to a voltage without asking the output for more current than it has."""

import bisect
from collections.abc import Callable
from dataclasses import dataclass

from labcontrol.core.errors import MeasurementError
from labcontrol.core.units import format_quantity
from labcontrol.electrochemistry.rig import Rig

LEAD_V = 0.03  # the least drop across the shunt that the converters' offsets do not spoil
LEAKY_A, LEAKY_LEAD_V = 1e-4, 0.3  # a cell that leaks more gets that drop; see smallest_shunt
SETTLED_A = 10e-6  # a smaller current counts as none
STEADY_CHANGE = 0.03  # a current that changes by a smaller share within a window is a leak
DWINDLING_RATIO = 0.4  # one that keeps more of itself over a window is not worth waiting for,
DWINDLING_SHARE = 0.05  # once it is below this share of the full current
NEAR_V = 0.01  # what may still drop across the cell's own resistance
LONGEST_S = 4 * 3600.0
STALL_WINDOW_S = 5.0


class ChargingError(MeasurementError):
    """The cell does not follow."""


@dataclass(frozen=True)
class Bias:
    cell_v: float
    leak_a: float = 0.0  # a steady current, which the output's level must make up for
    flowing_a: float = 0.0  # the size of any current that still flows, steady or not


def smallest_shunt(rig: Rig, leak_a: float, lead_v: float = 0.0) -> int:
    """The first shunt that drops `lead_v` at the full current, and more for a leaky cell.

    Such a cell sinks while the relays change over, and a small shunt would turn that into a surge.
    """
    lead_v = LEAKY_LEAD_V if abs(leak_a) > LEAKY_A else lead_v
    return next(
        (k for k, shunt in enumerate(rig.shunts) if shunt.ohm * rig.current_a >= lead_v), len(rig.shunts) - 1
    )


def charge(
    rig: Rig, target_v: float, before: Bias, series_ohm: float, on_progress: Callable[[float, float], None]
) -> Bias:
    """The output leads the cell by one shunt drop, and never passes the target but to feed a known leak.

    So if the program dies here, the cell cannot end up beyond the target. `on_progress` gets the
    cell's voltage and the charge that has flowed. The cell stays connected.
    """
    ctx = rig.ctx
    index = smallest_shunt(rig, before.leak_a, LEAD_V)
    shunt_ohm = rig.shunts[index].ohm
    lead_v = shunt_ohm * rig.current_a
    last_level_v = target_v + (before.leak_a * shunt_ohm if before.cell_v == target_v else 0.0)
    times_s: list[float] = []
    voltages_v: list[float] = []
    currents_a: list[float] = []
    began_s = ctx.now()
    arrived_s = None  # when the output reached its last level
    charge_c = cell_v = 0.0
    while True:
        if not times_s:
            cell_v = _take_over(rig, index)
        level_v = min(max(last_level_v, cell_v - lead_v), cell_v + lead_v)
        before_s = ctx.now()
        rig.daq.hold(level_v)
        cell_v, shunt_v = rig.read_steady(abs(level_v) + lead_v, lead_v)
        now_s = ctx.now()
        current_a = shunt_v / shunt_ohm
        charge_c += current_a * (now_s - before_s)
        times_s.append(now_s)
        voltages_v.append(cell_v)
        currents_a.append(current_a)
        ctx.record("charging", {"time_s": now_s, "cell_v": cell_v, "current_a": current_a})
        on_progress(cell_v, charge_c)

        if level_v == last_level_v:
            arrived_s = arrived_s or before_s
            window_s = max(1.0, (arrived_s - began_s) / 10)
            waited = now_s - max(arrived_s, times_s[0]) > 1.2 * window_s
            earlier_a = currents_a[bisect.bisect_left(times_s, now_s - window_s)]
            steady = waited and abs(current_a - earlier_a) < STEADY_CHANGE * abs(current_a) + SETTLED_A / 3
            # A porous cell draws a dwindling current for hours. The analysis allows for that.
            small_a = min(DWINDLING_SHARE * rig.current_a, NEAR_V / series_ohm)
            dwindling = waited and DWINDLING_RATIO * abs(earlier_a) < abs(current_a) < small_a
            if steady:
                return Bias(target_v, leak_a=current_a, flowing_a=abs(current_a))
            if abs(current_a) < SETTLED_A or dwindling:
                return Bias(cell_v, flowing_a=abs(current_a))
        stalled = False
        if level_v != last_level_v and now_s - times_s[0] > STALL_WINDOW_S:
            gained_v = abs(cell_v - voltages_v[bisect.bisect_left(times_s, now_s - STALL_WINDOW_S)])
            stalled = gained_v * LONGEST_S < abs(target_v - cell_v) * STALL_WINDOW_S
        if stalled or now_s - began_s > LONGEST_S:
            raise ChargingError(
                f"The cell does not reach {target_v:g} V: it stays near {cell_v:.3f} V while "
                f"{format_quantity(abs(current_a), 'A', 2)} flow. It is shorted, "
                "leaks heavily, or is too large for the output's current."
            )
        rig.checkpoint()
        if rig.connected is None:  # there was a pause
            began_s = began_s + ctx.now() - now_s
            arrived_s = None
            times_s, voltages_v, currents_a = [], [], []


def _take_over(rig: Rig, index: int) -> float:
    """Move to that shunt without a jump in the current, and return the cell's voltage."""
    if rig.connected is None:  # a leaky cell sinks even while it is being read
        rig.connect(rig.gentle_shunt, rig.rest_voltage())
    assert rig.connected is not None
    cell_v, shunt_v = rig.read_steady(rig.ctx.bench.limits.cell_v - 0.01, 1.0)
    current_a = shunt_v / rig.shunts[rig.connected].ohm
    rig.connect(index, cell_v + current_a * rig.shunts[index].ohm)
    return rig.read_steady(abs(cell_v) + 0.1, 0.1).cell_v
