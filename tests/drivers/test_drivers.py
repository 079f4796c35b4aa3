"""What only the real drivers have to cope with."""

import shutil
import subprocess
import threading
import time
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from loopback import CAMERA_PORT, one_camera
from support import wait_until

from drivers.bench import LAMP_LIMITS, Limits
from drivers.clock import WallClock
from drivers.errors import DeviceError, OverrunError
from drivers.flir.features import frame_rates, metadata_rows
from drivers.shipped import FlirSection, NiDaqSection, VisaSection
from drivers.visa.dialects import DIALECTS, dialect_of
from hardware_sims import faults as sim_faults
from hardware_sims.instruments.generator import SimulatedGenerator
from hardware_sims.sample import CameraParameters
from hardware_sims.servers import genicam
from hardware_sims.servers.panel import IDENTITIES, Panel
from hardware_sims.servers.scpi import ScpiServer

ARAVIS = shutil.which("arv-fake-gv-camera-0.8")


@pytest.fixture
def generator():
    opened = []

    def make(family="33500B", limits=LAMP_LIMITS):
        faults = sim_faults.Faults()
        truth = SimulatedGenerator(WallClock(), faults, np.random.default_rng(0))
        opened.append(server := ScpiServer(Panel(truth, family), faults))
        server.heard = []
        opened.append(VisaSection(resource=f"TCPIP::127.0.0.1::{server.port}::SOCKET").connect(limits))
        return opened[-1], truth, server

    yield make
    for item in reversed(opened):
        item.close()


@pytest.mark.parametrize("family", IDENTITIES)
def test_every_family_gives_the_true_voltage_and_never_leaves_the_envelope(generator, family):
    driver, truth, server = generator(family)
    rng = np.random.default_rng(1)
    driver.set_sine(0.1, 0.0, 0.0)
    driver.set_output(True)
    before = (0.0, 0.0)
    for _ in range(25):
        offset_v = round(rng.uniform(0.5, 9.5), 2)
        amplitude_v = rng.choice([0.0, round(rng.uniform(0.1, 1) * min(offset_v, 10 - offset_v), 2)])
        first, frequency_hz = len(truth._history), rng.choice([0.05, 0.1])
        driver.set_sine(frequency_hz, amplitude_v, offset_v)
        now = truth._history[-1]
        assert (now.on, now.amplitude_v, now.offset_v) == pytest.approx((True, amplitude_v, offset_v))
        assert not amplitude_v or now.frequency_hz == frequency_hz
        after = (offset_v - amplitude_v, offset_v + amplitude_v)
        for state in truth._history[first:]:
            assert state.on and state.offset_v - state.amplitude_v >= min(before[0], after[0]) - 0.021
            assert state.offset_v + state.amplitude_v <= max(before[1], after[1]) + 0.021
        before = after
    settings = [message for message in server.heard if not message.endswith("?")]
    assert "OFF" in settings[0] and ("INF" in settings[1] or "HZ" in settings[1])
    assert not any("APPL" in message for message in settings) or family == "DG1000Z"


@pytest.mark.parametrize(
    ("identity", "name"),
    [
        ("Agilent Technologies,33522B,MY52800000,3.03-1.19-2.00-52-00", "Keysight 33500B"),
        ("Keysight Technologies,33509B,MY59000000,5.03", "Keysight 33500B"),
        ("Agilent Technologies,33220A,MY44000000,2.02-2.02-22-2", "Keysight 33220A"),
        ("Rigol Technologies,DG1022Z,DG1ZA000000000,03.01.12", "Rigol DG1000Z"),
        ("Siglent Technologies,SDG1062X,SDG1XCAX000000,1.01.01.33R1", "Siglent SDG1000X"),
        ("TEKTRONIX,AFG1022,1600000,SCPI:99.0 FV:V1.2.3", "Tektronix AFG"),
        ("Keysight Technologies,34465A,MY54500000,A.02.14", None),
    ],
)
def test_the_dialect_follows_from_the_identity(identity, name):
    assert getattr(dialect_of(identity), "name", None) == name


@given(st.sampled_from(DIALECTS), st.text(max_size=30))
def test_a_reply_is_understood_or_refused(dialect, reply):
    for read in (dialect.read_wave, dialect.read_on, dialect.read_high_z):
        try:
            assert read(lambda _: reply) is not None
        except (ValueError, LookupError):
            continue


def test_an_unknown_instrument_is_sent_nothing(generator, monkeypatch):
    monkeypatch.setitem(IDENTITIES, "33500B", "Keysight Technologies,E36312A,MY1,1.0")
    with pytest.raises(DeviceError, match="E36312A"):
        generator()


def test_a_late_reply_is_never_taken_for_the_next(generator, monkeypatch):
    monkeypatch.setattr(sim_faults, "LATE_S", 0.7)
    driver, truth, server = generator(limits=Limits(answer_s=1.25))
    server._faults.add("timeout:generator.snapshot")
    with pytest.raises(DeviceError, match="did not answer"):
        driver.is_safe()  # its answer, that the output is off, is still to come
    time.sleep(0.4)
    server.panel.obey("OUTP ON")
    assert truth.on and not driver.is_safe()


def test_a_knob_that_was_turned_is_noticed_before_the_output_goes_on(generator):
    driver, truth, server = generator()
    with pytest.raises(DeviceError, match="not known"):
        driver.set_output(True)
    for turned, cause in (("OUTP:LOAD 50", "high-Z"), ("VOLT:OFFS 8", "reads back")):
        driver.set_sine(0.1, 1.0, 2.0)
        server.panel.obey(turned)
        with pytest.raises(DeviceError, match=cause):
            driver.set_output(True)
    assert not truth.on


@pytest.mark.parametrize("family", ["33500B", "SDG1000X"])
def test_a_setting_that_does_not_take_is_an_error_with_or_without_a_queue(generator, family):
    driver, truth, server = generator(family)
    driver.set_sine(0.1, 0.0, 1.0)
    driver.set_output(True)
    server._faults.add("error:generator.set_sine,error:generator.set_output")
    with pytest.raises(DeviceError, match="generator"):
        driver.set_sine(0.1, 0.0, 2.0)
    with pytest.raises(DeviceError, match="did not switch off"):
        driver.make_safe()
    driver.make_safe()
    assert not truth.on


@pytest.mark.parametrize("active_low", [False, True])
def test_relays_of_either_polarity_never_close_but_one(serve, active_low):
    served, most = serve("eis", active_low=active_low), [0]
    select = served.models["relays"].select
    served.models["relays"].select = lambda k: (most.append(served.state()["relays_closed"]), select(k))
    with served.connect("relays") as relays:
        relays.snapshot()
        assert relays.examine() == [] and max(most) == 0
        for index in (0, 4, None):
            relays.select(index)
            assert served.models["relays"].closed == index
    assert max(most) == 1


def test_a_long_waveform_is_fed_in_blocks_and_a_dry_output_is_an_overrun(serve, monkeypatch):
    monkeypatch.setattr("drivers.ni.daq.BLOCK_SAMPLES", 100)
    monkeypatch.setattr("drivers.ni.daq.OUTPUT_BUFFER_S", 0.8)
    served = serve("eis", {"wiring": "open"}).edit("daq", convert_rate_hz=20e3)
    with served.connect("daq") as daq, served.connect("relays") as relays:
        relays.select(3)
        assert daq.configure(1e3, 1e3, 2.0, 2.0).skew_s == pytest.approx(50e-6)
        ramp_v, blocks = np.linspace(0, 1.5, 1500), []
        daq.start(1500, ramp_v)
        wait_until(lambda: blocks.append(daq.read()) or sum(block.shape[1] for block in blocks) == 1500)
        assert np.allclose(np.hstack(blocks)[0], ramp_v, atol=3e-3)
        daq.start(1500, ramp_v)
        time.sleep(0.9)
        with pytest.raises(OverrunError, match="-200290"):
            daq.read()


def test_a_task_that_a_dead_program_left_running_is_cleared(serve):
    served = serve("eis")
    with served.connect("daq") as dead, served.connect("daq") as heir:
        dead.configure(1e3, 1e3, 1.0, 1.0)
        dead.start(3000, np.ones(3000))
        with pytest.raises(DeviceError, match="Another program"):
            heir.hold(0.5)
        heir.make_safe()
        assert heir.is_safe() and served.is_safe()


def test_a_missing_card_or_library_is_explained(serve):
    with pytest.raises(DeviceError, match=r"knows Dev1.*NI MAX"):
        serve("eis").edit("daq", device="Dev7").connect("daq")
    with pytest.raises(DeviceError, match=r"not installed|not there"):
        NiDaqSection(device="NoSuchDevice").connect(Limits())


@pytest.mark.parametrize(
    ("entries", "rates_hz"),
    [
        (["Rate60Hz", "Rate30Hz", "Rate15Hz", "Rate7Hz", "Rate4Hz"], [60, 30, 15, 7.5, 3.75]),
        (["Rate50Hz", "Rate25Hz", "Rate12Hz", "Rate6Hz", "Rate3_12Hz"], [50, 25, 12.5, 6.25, 3.125]),
        (["Full", "Half", "Quarter"], [50, 25, 12.5]),
        (["Rate9Hz"], [9]),
    ],
)
def test_frame_rates_from_their_names(entries, rates_hz):
    assert frame_rates(entries, 50.0) == dict(zip(rates_hz, entries, strict=True))


def test_metadata_rows_from_the_height():
    assert [metadata_rows(height) for height in (483, 243, 123, 240, 256)] == [3, 3, 3, 0, 0]


def frames_from(camera, count):
    blocks = []
    wait_until(
        lambda: blocks.append(camera.read()) or sum(len(block.time_s) for block in blocks) >= count, 20
    )
    return (
        np.concatenate([getattr(block, name) for block in blocks])
        for name in ("counts", "time_s", "frame_id")
    )


@one_camera
def test_windowing_a_shutter_calibration_and_resent_packets(serve):
    served = serve("copper-strip", {"height_px": 120})
    server, rng = served.servers.camera, np.random.default_rng(0)
    server.device.lose_packet = lambda: rng.random() < 0.002
    for window, rows, rate_hz in (("quarter", 120, 200), ("half", 240, 100)):
        with served.edit("camera", window=window).connect("camera") as camera:
            assert (camera.spec().height_px, camera.spec().frame_rates_hz[-1]) == (rows, rate_hz)
            assert camera.start(rate_hz / 4) == rate_hz / 4
            counts, time_s, frame_id = frames_from(camera, 25)
            assert server.device[genicam.NOISE_REDUCTION] == server.device[genicam.NUC_MODE] == 0
            camera.stop()
        assert counts.shape[1:] == (rows, 640) and 29_000 < counts.min() < counts.max() < 30_000
        assert np.allclose(time_s, frame_id * 4 / rate_hz)
    assert server.calibrations == 2 and server.device[genicam.NUC_MODE] == 1


@one_camera
def test_a_camera_that_another_program_holds_or_that_is_elsewhere(serve):
    served = serve("angstrom-strip")
    with served.connect("camera"), pytest.raises(DeviceError, match="other program"):
        served.connect("camera")
    with pytest.raises(DeviceError, match=r"These did: 127\.0\.0\.1"):
        served.edit("camera", address="127.0.0.9").connect("camera")


@one_camera
@pytest.mark.skipif(ARAVIS is None, reason="Aravis's fake camera is absent; it is in Debian's aravis-tools")
def test_the_camera_driver_against_aravis(tmp_path):
    (xml := tmp_path / "camera.xml").write_text(genicam.description([25, 50], CameraParameters.ranges))
    section = FlirSection(
        address="127.0.0.1", interface="127.0.0.1", nuc_s=0, emissivity=0.9, metadata_rows=3
    )
    with CAMERA_PORT, subprocess.Popen([ARAVIS, "-i", "127.0.0.1", "-g", xml]) as fake:
        timer = threading.Timer(60, fake.kill)
        timer.start()
        try:
            time.sleep(0.3)
            with closing(section.connect(Limits())) as camera:
                camera.prepare(500.0, None)
                assert camera.simulated and camera.start(50) == 50
                counts, time_s, frame_id = frames_from(camera, 40)
                features = camera.snapshot()["features"]
                camera.make_safe()
                assert camera.is_safe()
        finally:
            timer.cancel()
            fake.kill()
    assert features["IRFormat"] == "TemperatureLinear100mK" and float(
        features["ObjectEmissivity"]
    ) == pytest.approx(0.9)
    assert counts.shape[1:] == (509, 512) and np.all(np.diff(frame_id) > 0)
    assert np.median(np.diff(time_s) / np.diff(frame_id)) == pytest.approx(0.02, rel=0.1)
    # Its picture is a diagonal ramp, so a misplaced row or a swapped byte would show.
    assert np.array_equal(counts[:, 1:, :-1], counts[:, :-1, 1:]) and counts.std() > 0
