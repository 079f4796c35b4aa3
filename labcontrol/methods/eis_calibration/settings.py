"""The settings of `eis-calibration`."""

from labcontrol.core.settings import Settings, setting


class CalibrationSettings(Settings):
    resistor_ohm: float = setting(
        100.0,
        "Known resistor",
        "Ω",
        main=True,
        ge=10,
        le=1e4,
        help="Its true value. A metal film near 100 Ω suits.",
    )
    resistor_sd: float = setting(
        5e-4, "Its uncertainty", main=True, ge=1e-6, le=0.02,
        help="Relative standard uncertainty: about half the tolerance, so 0.0005 for 0.1 %.",
    )  # fmt: skip
