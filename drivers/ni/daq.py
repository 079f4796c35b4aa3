"""The analog output and the two inputs of an X Series card."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from nidaqmx.constants import AcquisitionType, RegenerationMode, TerminalConfiguration
from nidaqmx.stream_readers import AnalogMultiChannelReader
from nidaqmx.stream_writers import AnalogSingleChannelWriter

from drivers.bench import Limits
from drivers.ni.card import Card, discard
from drivers.ni.keys import NiDaqKeys
from drivers.protocols import DaqSpec, DaqTiming

INPUT_BUFFER_S, OUTPUT_BUFFER_S = 10.0, 4.0
BLOCK_SAMPLES = 1 << 17
ZERO_V = 0.02  # what the sense channel may read at 0 V


@dataclass
class _Record:
    inputs: Any
    output: Any = None
    unwritten_v: np.ndarray | None = None


class NiDaq:
    def __init__(self, section: NiDaqKeys, limits: Limits) -> None:
        self._section, self._card = section, Card("daq", section, limits)
        self._limits = limits
        self.simulated = self._card.simulated
        with self._card.explaining("be asked for its ranges"):
            device = self._card.device
            self._spec = DaqSpec(
                input_ranges_v=tuple(sorted(device.ai_voltage_rngs[1::2])),
                aggregate_rate_hz=device.ai_max_multi_chan_rate,
                output_rate_hz=device.ao_max_rate,
                output_range_v=max(device.ao_voltage_rngs),
                output_limit_a=section.output_limit_a,
                gain_sd=section.gain_sd,
            )
        self._asked: tuple[float, float, float, float] | None = None
        self._timings: dict[tuple[float, float, float, float], DaqTiming] = {}
        self._record: _Record | None = None

    def spec(self) -> DaqSpec:
        return self._spec

    def snapshot(self) -> dict[str, Any]:
        section = self._section
        wiring = {"output": section.output, "cell": section.cell_input, "shunt": section.shunt_input}
        return self._card.identity | {"wiring": wiring, "output_v": None if self._record else self._sense_v()}

    def hold(self, volts: float) -> None:
        self._check_range(np.array([volts]))
        self.stop()
        with self._card.explaining("set its output"):
            self._write_level(volts)

    def configure(
        self, input_rate_hz: float, output_rate_hz: float, cell_range_v: float, shunt_range_v: float
    ) -> DaqTiming:
        asked = (input_rate_hz, output_rate_hz, cell_range_v, shunt_range_v)
        if asked not in self._timings:
            card = self._card
            with (
                card.explaining("take these rates"),
                card.brief_task() as inputs,
                card.brief_task() as output,
            ):
                self._set_up_inputs(inputs, asked, 2)
                self._set_up_output(output, output_rate_hz, 2)
                ranges_v = [channel.ai_rng_high for channel in inputs.ai_channels]
                if not np.allclose(ranges_v, asked[2:]):
                    raise card.error(f"has no input ranges of ±{cell_range_v:g} and ±{shunt_range_v:g} V")
                self._timings[asked] = DaqTiming(
                    inputs.timing.samp_clk_rate, output.timing.samp_clk_rate, 1 / inputs.timing.ai_conv_rate
                )
        self._asked = asked
        return self._timings[asked]

    def start(self, samples: int, waveform_v: np.ndarray | None = None) -> None:
        if (asked := self._asked) is None:
            raise self._card.error("was started before it was configured")
        if waveform_v is not None:
            self._check_range(waveform_v)
        self.stop()
        with self._card.explaining("start"):
            self._record = record = _Record(self._card.task())
            self._set_up_inputs(record.inputs, asked, samples)
            record.inputs.in_stream.input_buf_size = max(
                2, min(samples, math.ceil(INPUT_BUFFER_S * asked[0]))
            )
            if waveform_v is None:
                record.inputs.start()
                return
            record.output = output = self._card.task()
            # Two samples are the least that a card will play.
            record.unwritten_v = np.pad(waveform_v.astype(float), (0, max(0, 2 - len(waveform_v))), "edge")
            self._set_up_output(output, asked[1], len(record.unwritten_v))
            # Should the computer fall behind, the card stops rather than play old samples again.
            output.out_stream.regen_mode = RegenerationMode.DONT_ALLOW_REGENERATION
            room = min(len(record.unwritten_v), max(BLOCK_SAMPLES, math.ceil(OUTPUT_BUFFER_S * asked[1])))
            output.out_stream.output_buf_size = room
            self._feed(record, room)
            record.inputs.triggers.start_trigger.cfg_dig_edge_start_trig(
                f"/{self._card.name}/ao/StartTrigger"
            )
            record.inputs.start()  # first, so that it is armed when the output sends the trigger
            output.start()

    def read(self) -> np.ndarray:
        if (record := self._record) is None:
            raise self._card.error("was read with no task running")
        with self._card.explaining("be read"):
            if record.unwritten_v is not None and len(record.unwritten_v):
                self._feed(record, record.output.out_stream.space_avail)
            elif record.output is not None:
                record.output.is_task_done()  # raises if the output ran dry
            volts = np.empty((2, record.inputs.in_stream.avail_samp_per_chan))
            if volts.size:
                reader = AnalogMultiChannelReader(record.inputs.in_stream)
                reader.verify_array_shape = False
                reader.read_many_sample(volts, volts.shape[1], timeout=1.0)
        return volts

    def stop(self) -> None:
        record, self._record = self._record, None
        for task in (record.output, record.inputs) if record else ():
            if task is not None:
                discard(task)

    def make_safe(self) -> None:
        self.stop()
        with self._card.explaining("set its output to 0 V"):
            self._card.by_force(lambda: self._write_level(0.0))

    def is_safe(self) -> bool:
        return self._record is None and abs(self._sense_v()) < ZERO_V

    def examine(self) -> list[str]:
        self.configure(10e3, 16e3, self._spec.input_ranges_v[-1], self._spec.input_ranges_v[-1])
        cell_v, output_v = self._read_v(self._section.cell_input), self._sense_v()
        found = []
        if abs(output_v) >= ZERO_V:
            found.append(f"Its output stands at {output_v:.2f} V. A run begins by setting it to 0 V.")
        if abs(cell_v) > self._limits.cell_v:
            found.append(
                f"The cell input reads {cell_v:.2f} V, "
                f"beyond the limit of {self._limits.cell_v:g} V. Discharge "
                "the cell; with no cell connected, fit the bias resistors to AI GND."
            )
        return found

    def close(self) -> None:
        self.stop()
        self._card.close()

    def _sense_v(self) -> float:
        return self._read_v(self._section.output_sense or f"_{self._section.output}_vs_aognd")

    def _read_v(self, channel: str) -> float:
        volts: list[float] = []

        def read() -> None:
            with self._card.brief_task() as task:
                self._add_input(task, channel, self._spec.input_ranges_v[-1])
                volts.append(task.read(timeout=1.0))

        with self._card.explaining(f"read {channel}"):
            self._card.by_force(read)
        return volts[0]

    def _write_level(self, volts: float) -> None:
        with self._card.brief_task() as task:
            self._add_output(task)
            task.write(float(volts), auto_start=True, timeout=1.0)

    def _add_input(self, task: Any, channel: str, range_v: float) -> None:
        task.ai_channels.add_ai_voltage_chan(
            f"{self._card.name}/{channel}",
            terminal_config=TerminalConfiguration.DIFF,
            min_val=-range_v,
            max_val=range_v,
        )

    def _add_output(self, task: Any) -> None:
        range_v = self._spec.output_range_v
        task.ao_channels.add_ao_voltage_chan(
            f"{self._card.name}/{self._section.output}", min_val=-range_v, max_val=range_v
        )

    def _set_up_inputs(self, task: Any, asked: tuple[float, float, float, float], samples: int) -> None:
        rate_hz, _, cell_range_v, shunt_range_v = asked
        self._add_input(task, self._section.cell_input, cell_range_v)
        self._add_input(task, self._section.shunt_input, shunt_range_v)
        task.timing.cfg_samp_clk_timing(
            rate_hz, sample_mode=AcquisitionType.FINITE, samps_per_chan=max(2, samples)
        )
        if (convert_hz := self._section.convert_rate_hz) is not None and convert_hz > 2 * rate_hz:
            task.timing.ai_conv_rate = convert_hz

    def _set_up_output(self, task: Any, rate_hz: float, samples: int) -> None:
        self._add_output(task)
        task.timing.cfg_samp_clk_timing(rate_hz, sample_mode=AcquisitionType.FINITE, samps_per_chan=samples)

    def _feed(self, record: _Record, room: int) -> None:
        assert record.unwritten_v is not None
        writer = AnalogSingleChannelWriter(record.output.out_stream, auto_start=False)
        writer.verify_array_shape = False
        while count := min(room, BLOCK_SAMPLES, len(record.unwritten_v)):
            writer.write_many_sample(record.unwritten_v[:count], timeout=1.0)
            record.unwritten_v, room = record.unwritten_v[count:], room - count

    def _check_range(self, volts: np.ndarray) -> None:
        if not np.all(np.abs(volts) <= self._spec.output_range_v):
            raise self._card.error(f"cannot take its output beyond ±{self._spec.output_range_v:g} V")
