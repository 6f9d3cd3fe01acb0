"""The measured points of the SunSpec models that a roof needs, at their published offsets."""

from collections.abc import Mapping
from dataclasses import dataclass

from roofwatch_core.units import UNITS, Unit

COMMON_MODEL = 1
IDENTITY_FIELDS = {"maker": (0, 16), "model": (16, 32), "version": (40, 48), "serial": (48, 64)}


@dataclass(frozen=True)
class Point:
    offset: int
    data_type: str
    """A register type, or "acc32" for a counter in which zero means that there is none."""
    unit: Unit | None
    scale_factor_at: int | None = None
    """Where in the model the point's power of ten is, if the device sets one."""
    exponent: int = 0


@dataclass(frozen=True)
class Model:
    group: str
    points: Mapping[str, Point]
    repeats_from: int = 0
    repeat_length: int | None = None
    """Set where the points repeat, as for each tracker. Their offsets then count from there."""


def _run(
    names: str, offset: int, data_type: str, unit: str | None, at: int | None = None
) -> dict[str, Point]:
    """Points of one kind that follow each other."""
    step = 2 if data_type.endswith("32") else 1
    return {
        name: Point(offset + step * index, data_type, UNITS[unit] if unit else None, at)
        for index, name in enumerate(names.split())
    }


def _tenths_of_a_degree(offset: int) -> Point:
    return Point(offset, "int16", UNITS["degC"], exponent=-1)


_CURRENTS = "A AphA AphB AphC"
_VOLTAGES = "PPVphAB PPVphBC PPVphCA PhVphA PhVphB PhVphC"
_TEMPERATURES = "TmpCab TmpSnk TmpTrns TmpOt"

_INVERTER = Model(
    "inverter",
    _run(_CURRENTS, 0, "uint16", "A", 4)
    | _run(_VOLTAGES, 5, "uint16", "V", 11)
    | _run("W", 12, "int16", "W", 13)
    | _run("Hz", 14, "uint16", "Hz", 15)
    | _run("VA", 16, "int16", "other", 17)
    | _run("VAr", 18, "int16", "other", 19)
    | _run("PF", 20, "int16", "%", 21)
    | _run("WH", 22, "acc32", "Wh", 24)
    | _run("DCA", 25, "uint16", "A", 26)
    | _run("DCV", 27, "uint16", "V", 28)
    | _run("DCW", 29, "int16", "W", 30)
    | _run(_TEMPERATURES, 31, "int16", "degC", 35)
    | _run("St StVnd", 36, "uint16", None),
)
_FLOAT_INVERTER = Model(
    "inverter",
    _run(_CURRENTS, 0, "float32", "A")
    | _run(_VOLTAGES, 8, "float32", "V")
    | _run("W", 20, "float32", "W")
    | _run("Hz", 22, "float32", "Hz")
    | _run("VA VAr", 24, "float32", "other")
    | _run("PF", 28, "float32", "%")
    | _run("WH", 30, "float32", "Wh")
    | _run("DCA", 32, "float32", "A")
    | _run("DCV", 34, "float32", "V")
    | _run("DCW", 36, "float32", "W")
    | _run(_TEMPERATURES, 38, "float32", "degC")
    | _run("St StVnd", 46, "uint16", None),
)
_MPPT = Model(
    "mppt",
    _run("DCA", 9, "uint16", "A", 0)
    | _run("DCV", 10, "uint16", "V", 1)
    | _run("DCW", 11, "uint16", "W", 2)
    | _run("DCWH", 12, "acc32", "Wh", 3)
    | _run("Tmp", 16, "int16", "degC")
    | _run("DCSt", 17, "uint16", None),
    repeats_from=8,
    repeat_length=20,
)
_METER = Model(
    "meter",
    _run("W", 16, "int16", "W", 20)
    | _run("TotWhExp", 36, "acc32", "Wh", 52)
    | _run("TotWhImp", 44, "acc32", "Wh", 52),
)
_FLOAT_METER = Model(
    "meter",
    _run("W", 26, "float32", "W")
    | _run("TotWhExp", 58, "float32", "Wh")
    | _run("TotWhImp", 66, "float32", "Wh"),
)
_DER = Model(
    "der",
    _run("W", 8, "int16", "W", 114)
    | _run("A", 12, "int16", "A", 111)
    | _run("LLV LNV", 13, "uint16", "V", 112)
    | _run("Hz", 15, "uint32", "Hz", 113)
    | _run("TotWhInj", 17, "uint64", "Wh", 118)
    | _run("TmpAmb TmpCab TmpSnk", 33, "int16", "degC", 120),
)
_WEATHER = Model(
    "weather",
    {"TmpAmb": _tenths_of_a_degree(0)}
    | _run("RH", 1, "int16", "%")
    | _run("Pres", 2, "int16", "hPa")
    | _run("WndSpd", 3, "int16", "m/s")
    | _run("WndDir", 4, "int16", "deg")
    | _run("Rain Snw", 5, "int16", "mm"),
)
_MINI_WEATHER = Model(
    "mini_weather",
    _run("GHI", 0, "uint16", "W/m2")
    | {"TmpBOM": _tenths_of_a_degree(1), "TmpAmb": _tenths_of_a_degree(2)}
    | _run("WndSpd", 3, "uint16", "m/s"),
)

MODELS = {
    **dict.fromkeys((101, 102, 103), _INVERTER),
    **dict.fromkeys((111, 112, 113), _FLOAT_INVERTER),
    160: _MPPT,
    **dict.fromkeys((201, 202, 203, 204), _METER),
    **dict.fromkeys((211, 212, 213, 214), _FLOAT_METER),
    302: Model("irradiance", _run("GHI POAI DFI DNI OTI", 0, "uint16", "W/m2"), repeat_length=5),
    303: Model("module", {"TmpBOM": _tenths_of_a_degree(0)}, repeat_length=1),
    307: _WEATHER,
    308: _MINI_WEATHER,
    701: _DER,
}
GROUPS = {model.group: model.points for model in MODELS.values()}
