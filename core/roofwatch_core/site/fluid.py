"""The heat-transfer fluid of a collector."""

import re
from dataclasses import dataclass

from roofwatch_core.site.curve import Curve, read_curve
from roofwatch_core.site.table import Table, is_number

MAX_GLYCOL_PCT = 60

_GLYCOL = re.compile(r"(propylene|ethylene)[ _-]?glycol\s*(\d+(?:[.,]\d+)?)\s*%")
_REMEDY = (
    f'write "water", "propylene glycol 40%" or "ethylene glycol 30%" (by mass, up to '
    f"{MAX_GLYCOL_PCT}%), or a table with density_kg_m3 and heat_capacity_j_kg_k"
)


@dataclass(frozen=True)
class NamedFluid:
    substance: str
    """water, propylene_glycol or ethylene_glycol"""
    mass_fraction: float = 0.0


@dataclass(frozen=True)
class TabulatedFluid:
    """Properties against °C. A single pair is a constant."""

    density_kg_m3: Curve
    heat_capacity_j_kg_k: Curve


Fluid = NamedFluid | TabulatedFluid


def read_fluid(collector: Table) -> Fluid:
    value = collector.require("fluid", collector.value("fluid"), _REMEDY)
    if not isinstance(value, dict):
        return _named_fluid(str(value)) or collector.fail("fluid", _REMEDY)
    table = collector.table("fluid")
    fluid = TabulatedFluid(
        _read_property(table, "density_kg_m3", 500, 2000),
        _read_property(table, "heat_capacity_j_kg_k", 1000, 5000),
    )
    table.finish()
    return fluid


def _named_fluid(text: str) -> NamedFluid | None:
    text = text.strip().lower()
    if text == "water":
        return NamedFluid("water")
    if match := _GLYCOL.fullmatch(text):
        percent = float(match[2].replace(",", "."))
        # Less than one percent is a fraction written by mistake.
        if 1 <= percent <= MAX_GLYCOL_PCT:
            return NamedFluid(f"{match[1]}_glycol", percent / 100)
    return None


def _read_property(table: Table, key: str, low: float, high: float) -> Curve:
    example = "[[20, VALUE], [80, VALUE]]"
    value = table.require(key, table.value(key), f"add a number, or pairs with °C: {example}")
    pairs = ((20.0, float(value)),) if is_number(value) else read_curve(table, key, example) or ()
    if not all(-100 <= temp <= 250 for temp, _ in pairs):
        table.fail(key, "start each pair with its temperature in °C")
    if not all(low <= amount <= high for _, amount in pairs):
        table.fail(key, f"a liquid has {low} to {high} in this key's unit; check the unit")
    return pairs
