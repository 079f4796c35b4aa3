"""Bringing the cell to a voltage without asking the output for more current than it has."""

import bisect
from collections.abc import Callable
from dataclasses import dataclass

from labcontrol.errors import MeasurementError
from labcontrol.methods.eis.rig import Rig
from labcontrol.units import format_quantity

LEAD_V = 0.03  # the least drop across the shunt that the converters' offsets do not spoil
SETTLED_A = 10e-6
LONGEST_S = 4 * 3600.0
STALL_WINDOW_S = 5.0


class ChargingError(MeasurementError):
    """The cell does not follow."""


@dataclass(frozen=True)
class Bias:
    cell_v: float
    leak_a: float  # a steady current, which the output's level must make up for
    flowing_a: float  # the size of any current that still flows, steady or not


def rest_voltage(rig: Rig) -> float:
    rig.disconnect()
    rough_v = rig.read_steady(rig.spec.input_ranges_v[-1], 0.0)[0]
    if abs(rough_v) > rig.ctx.bench.limits.cell_v + 0.1:
        raise MeasurementError(
            f"The cell stands at {rough_v:.2f} V, beyond the bench's limit of ±{rig.ctx.bench.limits.cell_v:g} V."
        )
    return rig.read_steady(abs(rough_v), 0.0)[0]


def charge(rig: Rig, target_v: float, on_progress: Callable[[float, float], None]) -> Bias:
    """The output leads the cell by one shunt drop, and never passes the target.

    So if the program dies here, the cell cannot end up beyond the target. `on_progress` gets the
    cell's voltage and the charge that has flowed. The relays are open afterwards.
    """
    ctx = rig.ctx
    fitting = [k for k, shunt in enumerate(rig.shunts) if shunt.ohm * rig.current_a >= LEAD_V]
    index = fitting[0] if fitting else len(rig.shunts) - 1
    shunt_ohm = rig.shunts[index].ohm
    lead_v = shunt_ohm * rig.current_a
    times_s: list[float] = []
    readings: list[tuple[float, float]] = []
    began_s, arrived_s, charge_c, connected, cell_v = ctx.now(), None, 0.0, False, 0.0
    while True:
        if not connected:
            cell_v = rest_voltage(rig)
            rig.connect(index, cell_v)
            times_s, readings, connected = [], [], True
        level_v = min(max(target_v, cell_v - lead_v), cell_v + lead_v)
        before_s = ctx.now()
        rig.daq.hold(level_v)
        cell_v, shunt_v = rig.read_steady(abs(level_v) + lead_v, lead_v)
        now_s, current_a = ctx.now(), shunt_v / shunt_ohm
        charge_c += current_a * (now_s - before_s)
        times_s.append(now_s)
        readings.append((cell_v, current_a))
        ctx.record("charging", {"time_s": now_s, "cell_v": cell_v, "current_a": current_a})
        on_progress(cell_v, charge_c)

        if level_v == target_v:
            arrived_s = arrived_s or before_s
            window_s = max(1.0, (arrived_s - began_s) / 10)
            waited = now_s - max(arrived_s, times_s[0]) > 1.2 * window_s
            earlier_a = readings[bisect.bisect_left(times_s, now_s - window_s)][1]
            steady = waited and abs(current_a - earlier_a) < 0.03 * abs(current_a) + SETTLED_A / 3
            # A porous cell draws a dwindling current for hours. The analysis allows for that.
            if abs(current_a) < SETTLED_A or steady or (waited and abs(current_a) < 0.05 * rig.current_a):
                rig.disconnect()
                return Bias(cell_v if not steady else target_v, current_a if steady else 0.0, abs(current_a))
        elif now_s - times_s[0] > STALL_WINDOW_S:
            gained_v = abs(cell_v - readings[bisect.bisect_left(times_s, now_s - STALL_WINDOW_S)][0])
            if gained_v * LONGEST_S < abs(target_v - cell_v) * STALL_WINDOW_S:
                began_s = -LONGEST_S
        if now_s - began_s > LONGEST_S:
            rig.disconnect()
            raise ChargingError(
                f"The cell does not reach {target_v:g} V: it stays near {cell_v:.3f} V while "
                f"{format_quantity(abs(current_a), 'A', 2)} flow. It is shorted, leaks heavily, or is too large "
                "for the output's current."
            )
        if ctx.pause_requested:
            rig.disconnect()
            paused_s = ctx.now()
            ctx.checkpoint()
            began_s, arrived_s, connected = began_s + ctx.now() - paused_s, None, False
