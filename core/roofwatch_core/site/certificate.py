"""A collector's test parameters, under ISO 9806:2017 or EN 12975-2."""

from dataclasses import dataclass, replace
from enum import StrEnum

from roofwatch_core.site.curve import Curve, read_curve
from roofwatch_core.site.table import Table


class Standard(StrEnum):
    ISO = "ISO 9806:2017"
    EN = "EN 12975-2"

    @property
    def wind_offset_m_s(self) -> float:
        """What the standard takes off the wind speed before its wind terms apply."""
        return 3.0 if self is Standard.ISO else 0.0

    @property
    def keys(self) -> dict[str, str]:
        """The standard's name for each of `Certificate`'s loss coefficients."""
        if self is Standard.ISO:
            return {f"a{n}": f"a{n}" for n in range(1, 9)}
        return {f"a{n}": f"c{n}" for n in range(1, 7)}


@dataclass(frozen=True)
class Certificate:
    """Under EN 12975-2, the fields a1 to a6 hold c1 to c6."""

    standard: Standard
    eta0b: float
    kd: float
    b0: float | None = None
    iam: Curve | None = None
    """The beam modifier against degrees, from 0 to 90, in place of `b0`."""
    a1: float = 0.0
    a2: float = 0.0
    a3: float = 0.0
    a4: float = 0.0
    a5: float = 0.0
    a6: float = 0.0
    a7: float = 0.0
    a8: float = 0.0

    @property
    def needs_wind(self) -> bool:
        return bool(self.a3 or self.a6 or self.a7)

    @property
    def needs_longwave(self) -> bool:
        return bool(self.a4 or self.a7)

    def scaled(self, factor: float) -> "Certificate":
        """The same collector per another area; `factor` is the old area over the new."""
        per_area = ("eta0b", *Standard.ISO.keys)
        return replace(self, **{name: getattr(self, name) * factor for name in per_area})


# Generous, so that they stop only a wrong unit or a slipped decimal point.
UPPER_LIMITS = {
    "eta0b": 1.2,
    "kd": 2.0,
    "b0": 1.0,
    "a1": 200.0,
    "a2": 2.0,
    "a3": 50.0,
    "a4": 2.0,
    "a5": 1e6,
    "a6": 0.3,
    "a7": 1.0,
    "a8": 1e-3,
}
LOWEST_CAPACITY_J_M2_K = 200


def read_certificate(table: Table) -> Certificate:
    """The caller finishes the table."""
    standard = _read_standard(table)
    losses = {name: _coefficient(table, key, name) for name, key in standard.keys.items()}
    eta0b, kd, b0 = (_coefficient(table, key, key) for key in ("eta0b", "kd", "b0"))
    iam = _read_iam(table)
    table.require(standard.keys["a1"], losses["a1"], "add the heat loss coefficient in W/(m²K)")
    if b0 is None and iam is None:
        table.missing("iam", "add the beam modifiers, as iam = [[50, 0.94]] or as b0 = 0.1")
    if b0 is not None and iam is not None:
        table.fail("b0", "give either b0 or iam")
    if eta0b == 0:
        table.fail("eta0b", "write a number above zero")
    if 0 < (losses["a5"] or 0) < LOWEST_CAPACITY_J_M2_K:
        table.fail(standard.keys["a5"], "this looks like kJ/(m²K); write it in J/(m²K)")
    return Certificate(
        standard=standard,
        eta0b=table.require("eta0b", eta0b, "add the peak efficiency for beam irradiance"),
        kd=table.require("kd", kd, "add the modifier for diffuse irradiance"),
        b0=b0,
        iam=iam,
        **{name: value or 0.0 for name, value in losses.items()},
    )


def _read_standard(table: Table) -> Standard:
    en_keys = [key for key in Standard.EN.keys.values() if key in table]
    if en_keys and any(key in table for key in Standard.ISO.keys):
        table.fail(
            en_keys[0],
            f"use either a1 to a8 ({Standard.ISO}) or c1 to c6 ({Standard.EN}); "
            "the two count the wind differently",
        )
    return Standard.EN if en_keys else Standard.ISO


def _coefficient(table: Table, key: str, name: str) -> float | None:
    if (table.number(key) or 0) < 0:
        table.fail(key, "write it without the minus sign; the model has the signs")
    return table.number(key, 0, UPPER_LIMITS[name])


def _read_iam(table: Table) -> Curve | None:
    pairs = read_curve(table, "iam", "[[0, 1.0], [50, 0.94], [90, 0.0]]")
    if pairs is None:
        return None
    if not all(0 <= angle <= 90 and 0 <= modifier <= 2 for angle, modifier in pairs):
        table.fail("iam", "write pairs of an angle from 0 to 90 and a modifier from 0 to 2")
    if not any(0 < angle < 90 for angle, _ in pairs):
        table.fail("iam", "add a modifier between 0° and 90°, such as [50, 0.94]")
    return tuple(sorted(({0.0: 1.0, 90.0: 0.0} | dict(pairs)).items()))
