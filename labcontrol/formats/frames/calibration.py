"""Tables of counts against a blackbody's temperature, for cameras whose files hold no calibration."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.units import CELSIUS_K
from labcontrol.formats.contents import refusing
from labcontrol.formats.kinds import normalise
from labcontrol.formats.tables.text_tables import read_table
from labcontrol.formats.text import read_head, read_text

LIMIT_BYTES, POINT_LIMIT = 5_000_000, 70_000
COUNTS = ("counts", "dl", "digital_level")
PLANCK_K = np.geomspace(100, 20_000, 400)  # hc/λk, from 140 µm to 0.7 µm


@dataclass(frozen=True)
class Calibration:
    """Counts are linear in radiance, so the table is interpolated in the radiance 1/(exp(B/T) − 1).

    B is the one that makes the table straightest. Beyond its ends the table follows Planck's law.
    """

    counts: np.ndarray
    temperature_k: np.ndarray
    planck_k: float
    remarks: tuple[str, ...]

    def kelvin(self, counts: np.ndarray, emissivity: float, reflected_k: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            nodes = 1 / np.expm1(self.planck_k / self.temperature_k)
            values = counts.astype(float)
            slopes = np.diff(nodes) / np.diff(self.counts)
            k = np.clip(np.searchsorted(self.counts, values) - 1, 0, len(slopes) - 1)
            seen = nodes[k] + slopes[k] * (values - self.counts[k])
            own = (seen - (1 - emissivity) / np.expm1(self.planck_k / reflected_k)) / emissivity
            return np.where(own > 0, self.planck_k / np.log1p(1 / own), np.nan).astype(np.float32)


def read_calibration(path: Path, housing_k: float | None, integration_s: float | None) -> Calibration:
    """A table of `counts` and `temperature_c` or `temperature_k`, or pyradi's XML for Jade cameras."""
    remarks: list[str] = []
    try:
        if not path.is_file():
            raise InputError("there is no such file")
        if path.suffix.lower() != ".xlsx" and read_head(path).lstrip().startswith("<"):
            counts, temperature_k = _from_xml(path, housing_k, integration_s, remarks)
        else:
            counts, temperature_k = _from_table(path)
        order = np.argsort(temperature_k)
        counts, temperature_k = counts[order], temperature_k[order]
        if not 3 <= len(counts) <= POINT_LIMIT:
            raise InputError(f"it must have 3 to {POINT_LIMIT:,} points")
        rising = np.all(np.diff(counts) > 0) and np.all(np.diff(temperature_k) > 0)
        if not (
            rising and temperature_k[0] >= 50 and temperature_k[-1] < 1e4 and np.abs(counts).max() < 1e12
        ):
            raise InputError("its counts must rise with the temperature, which lies between 50 and 10,000 K")
    except (InputError, OSError) as error:
        raise InputError(f"Cannot read the calibration table {path}: {error}.") from error
    every = slice(None, None, 1 + len(counts) // 200)
    radiance = 1 / np.expm1(PLANCK_K[:, None] / temperature_k[every])
    straightness = np.corrcoef(counts[every], radiance / radiance[:, -1:])[0, 1:]
    return Calibration(counts, temperature_k, float(PLANCK_K[np.argmax(straightness)]), tuple(remarks))


def _from_table(path: Path) -> tuple[np.ndarray, np.ndarray]:
    table = {normalise(label): column for label, column in read_table(path).items()}
    counts = next((table[name] for name in COUNTS if name in table), None)
    if counts is None or not {"temperature_c", "temperature_k"} & set(table):
        raise InputError("it needs a column counts, and a column temperature_c or temperature_k")
    return counts, table["temperature_k"] if "temperature_k" in table else table["temperature_c"] + CELSIUS_K


def _from_xml(
    path: Path, housing_k: float | None, integration_s: float | None, remarks: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """It has a table for each of several temperatures of the camera's housing."""
    from defusedxml import ElementTree

    def number(text: str) -> float:
        return float(text.replace(",", "."))

    with refusing("its XML"):
        root = ElementTree.fromstring(read_text(path, LIMIT_BYTES).lstrip())
        tables = {
            number(table.attrib["InstrTemperature"]) + CELSIUS_K: {
                number(point.attrib["Temp"]) + CELSIUS_K: number(point.attrib["DL"])
                for point in table.iter("CalPoint")
            }
            for table in root.iter("Caldata")
        }
        made_for_s = [number(node.attrib["Value"]) for node in root.iter("IntegrationTime")]
    if not tables:
        raise InputError("it has no Caldata")
    if made_for_s and integration_s and abs(made_for_s[0] / integration_s - 1) > 0.02:
        remarks.append(
            f"The calibration table is for an integration time of {1e6 * made_for_s[0]:g} µs, but the "
            f"recording's is {1e6 * integration_s:.4g} µs. The temperatures are probably wrong."
        )
    housings_k = sorted(tables)
    if len(tables) > 1 and not housings_k[0] <= (housing_k or 0) <= housings_k[-1]:
        if housing_k is None:
            raise InputError("it has tables for several housing temperatures, and the recording states none")
        remarks.append(
            f"The camera's housing was at {housing_k - CELSIUS_K:.1f} °C, beyond the calibration table's "
            f"{housings_k[0] - CELSIUS_K:.1f} to {housings_k[-1] - CELSIUS_K:.1f} °C. The nearest was used."
        )
    shared_k = sorted(set.intersection(*map(set, tables.values())))
    counts = [np.interp(housing_k or 0, housings_k, [tables[h][t] for h in housings_k]) for t in shared_k]
    return np.array(counts), np.array(shared_k)
