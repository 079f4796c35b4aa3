import numpy as np

from labcontrol.electrochemistry.calibration import COLUMNS, Calibration


def test_a_damaged_table_is_no_calibration():
    whole = {name: [1.0, 2.0] for name in COLUMNS}
    assert Calibration.of(whole) is not None
    for damage in ({"ohm": [1.0]}, {"lead_h": [1.0, np.nan]}, {"ohm": [0.0, 1.0]}):
        assert Calibration.of(whole | damage) is None
    assert Calibration.of({"ohm": [1.0]}) is None
