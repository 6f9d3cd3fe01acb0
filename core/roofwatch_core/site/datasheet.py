"""What is known of a collector without measuring it: the keys that need no channel."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TypeVar

from roofwatch_core.site.certificate import Certificate, read_certificate
from roofwatch_core.site.table import Table


@dataclass(frozen=True)
class StagnationTest:
    """One reading of the dry collector in the sun."""

    irradiance_w_m2: float
    temp_absorber_c: float
    temp_air_c: float


@dataclass(frozen=True)
class Absorber:
    """A sheet with parallel tubes."""

    thickness_mm: float
    conductivity_w_m_k: float
    tube_pitch_mm: float
    tube_diameter_mm: float
    heat_loss_w_m2_k: float
    absorptance: float
    """Times the cover's transmittance, where there is one."""


@dataclass(frozen=True)
class Datasheet:
    area_m2: float
    """The area behind every figure per square metre, and behind `certificate`."""
    gross_area_m2: float | None = None
    aperture_area_m2: float | None = None
    """Both are known, and one of them is `area_m2`, or neither is."""
    glazed: bool = True
    certificate: Certificate | None = None
    stagnation_test: StagnationTest | None = None
    absorber: Absorber | None = None

    @property
    def feels_wind(self) -> bool:
        """Whether wind and long-wave exchange have a part in its model."""
        return not self.glazed or _has_weather_terms(self.certificate)


def _has_weather_terms(certificate: Certificate | None) -> bool:
    return bool(certificate and (certificate.needs_wind or certificate.needs_longwave))


_Record = TypeVar("_Record", StagnationTest, Absorber)


def read_datasheet(table: Table) -> Datasheet:
    """The caller finishes the table."""
    area_m2 = table.require(
        "area_m2",
        table.number("area_m2", 0.001, 1e7),
        "add the whole collector's area, of the kind that its certificate refers to",
    )
    areas = _read_areas(table, area_m2)
    certificate = _read_scaled_certificate(table, areas, area_m2)
    glazed = table.flag("glazed")
    if glazed is None:
        glazed = not _has_weather_terms(certificate)
    return Datasheet(
        area_m2=area_m2,
        gross_area_m2=areas.get("gross"),
        aperture_area_m2=areas.get("aperture"),
        glazed=glazed,
        certificate=certificate,
        stagnation_test=_read_stagnation_test(table),
        absorber=_read_absorber(table),
    )


def _read_areas(table: Table, area_m2: float) -> dict[str, float]:
    gross, aperture = table.positive("gross_area_m2"), table.positive("aperture_area_m2")
    if gross is None and aperture is None:
        return {}
    key = "aperture_area_m2" if gross is None else "gross_area_m2"
    gross, aperture = gross or area_m2, aperture or area_m2
    if area_m2 not in (gross, aperture):
        table.fail("area_m2", "make it equal to gross_area_m2 or to aperture_area_m2")
    if not aperture <= gross <= 3 * aperture:
        table.fail(key, "the gross area is 1 to 3 times the aperture; give both for all modules")
    return {"gross": gross, "aperture": aperture}


def _read_scaled_certificate(
    collector: Table, areas: dict[str, float], area_m2: float
) -> Certificate | None:
    table = collector.table("certificate")
    if "certificate" not in collector:
        return None
    basis = table.choice("area", ("gross", "aperture"))
    certificate = read_certificate(table)
    table.finish()
    if basis and not areas:
        table.fail(
            "area",
            "this needs gross_area_m2 or aperture_area_m2 beside area_m2; "
            "leave it out where the certificate refers to area_m2",
        )
    return certificate.scaled(areas[basis] / area_m2) if basis else certificate


def _read_stagnation_test(collector: Table) -> StagnationTest | None:
    limits = [(300, 1500), (0, 500), (-50, 60)]
    test = _read_record(collector, "stagnation_test", StagnationTest, limits)
    if test and test.temp_absorber_c <= test.temp_air_c:
        collector.table("stagnation_test").fail("temp_absorber_c", "it must be above temp_air_c")
    return test


def _read_absorber(collector: Table) -> Absorber | None:
    limits = [(0.01, 100), (0.01, 500), (1, 5000), (0.5, 200), (0.1, 200), (0.05, 1)]
    absorber = _read_record(collector, "absorber", Absorber, limits)
    if absorber and absorber.tube_pitch_mm < absorber.tube_diameter_mm:
        collector.table("absorber").fail("tube_pitch_mm", "it must be at least tube_diameter_mm")
    return absorber


def _read_record(
    collector: Table, key: str, record: type[_Record], limits: Sequence[tuple[float, float]]
) -> _Record | None:
    """A table in which every field of the record is a required number."""
    table = collector.table(key)
    if key not in collector:
        return None
    names = [field.name for field in fields(record)]
    values = [
        table.require(name, table.number(name, *limit), f"give all of {', '.join(names)}")
        for name, limit in zip(names, limits, strict=True)
    ]
    table.finish()
    return record(*values)
