"""Every method against the contract that `labcontrol.testing` gives a plug-in's author."""

import pytest
from answers import SIMULATED

from labcontrol.core.method import load_method, method_names
from labcontrol.testing import CameraContract as Camera
from labcontrol.testing import MethodContract as Any


def contract(base, case, final=True):
    """In one process, so that the sample is measured once."""
    _, sample, own_sim, settings = SIMULATED[case]
    quiet = {"lost_frames": 0} if base is Camera else {}
    members = {"sample": sample, "sim": own_sim | quiet, "settings": settings, "final": final}
    return pytest.mark.xdist_group(f"contract-{case}")(type(case, (base,), members))


TestEis = contract(Any, "eis")
TestEisCalibration = contract(Any, "eis-calibration")
TestStrip = contract(Camera, "strip", final=False)
TestDisk = contract(Camera, "disk", final=False)
TestFlash = contract(Camera, "flash-1d")
TestContact = contract(Camera, "contact", final=False)
TestHeatSource = contract(Camera, "heat-source")
TestTransientPlane = contract(Camera, "transient-plane")
TestCalorimetry = contract(Camera, "calorimetry")


def test_every_method_has_the_contract_of_its_kind():
    held = {
        test.sample: issubclass(test, Camera) for name, test in globals().items() if name.startswith("Test")
    }
    methods = {method: held[sample] for method, sample, _, _ in SIMULATED.values() if sample in held}
    assert methods == {name: "camera" in load_method(name).devices for name in method_names()}
