"""The air in the gap: how much flows, and how well it takes heat from the walls."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from roofwatch_analytics.gap_model.inputs import GapRoof

Values = NDArray[np.float64]

# Air and duct as in the Kortrijk study.
AIR_J_KG_K = 1005.0
_AIR_KG_M3 = 1.127
_EXPANSION_PER_K = 0.0032
_VISCOSITY_M2_S = 1.57e-5
_OPENING_LOSSES = 0.5 + 1.0 + 0.674  # K1 + K2 + f1
_LAMINAR_FRICTION = 96.0
_STRATIFICATION = 0.5

_GRAVITY_M_S2 = 9.81
_PRANDTL = 0.71
_CONDUCTIVITY_W_M_K = 0.027
_LAMINAR_BELOW = 2200.0
_TURBULENT_ABOVE = 10_000.0

_STILL_KG_S = 1e-12
_FASTEST_M_S = 200.0
_SCAN_STEPS = 24
_BISECTIONS = 36


@dataclass(frozen=True)
class Duct:
    """A gap of some depth. Flows are in kg/s, and positive up the slope."""

    roof: GapRoof
    depth_m: float

    @property
    def hydraulic_diameter_m(self) -> float:
        return 2 * self.depth_m * self.roof.width_m / (self.depth_m + self.roof.width_m)

    @property
    def air_kg_m(self) -> float:
        """Density times cross-section: mass flow over air speed."""
        return _AIR_KG_M3 * self.depth_m * self.roof.width_m

    def wall_coefficient(self, mass_flow: Values) -> Values:
        """Convection between either wall and the air, in W/m²K."""
        diameter = self.hydraulic_diameter_m
        reynolds = np.abs(mass_flow) / self.air_kg_m * diameter / _VISCOSITY_M2_S
        return nusselt(reynolds, diameter / self.roof.length_m) * _CONDUCTIVITY_W_M_K / diameter

    def mass_flow(self, wind_speed: Values, heat_w: Callable[[Values], Values]) -> Values:
        """The root of Brinkworth's cubic, where `heat_w` gives the air's heat gain at a flow.

        Divided by the flow, the cubic is a balance of pressures that holds in both directions.
        Wind against buoyancy can give it three roots. The one that the roof reaches as the sun
        warms it is the first one met from the flow that wind alone drives.
        """
        roof, air = self.roof, self.air_kg_m
        friction = _LAMINAR_FRICTION * air * _VISCOSITY_M2_S * roof.length_m
        friction /= self.hydraulic_diameter_m**2
        wind = (roof.cp_lower - roof.cp_upper) * (roof.wind_factor * wind_speed * air) ** 2
        buoyancy = _STRATIFICATION * math.sin(math.radians(roof.tilt)) * air**2
        buoyancy *= 2 * _GRAVITY_M_S2 * roof.length_m * _EXPANSION_PER_K / AIR_J_KG_K

        def drive(flow: Values) -> Values:
            """What wind and buoyancy push up the slope, less what the flow uses up."""
            size = np.maximum(np.abs(flow), _STILL_KG_S)
            used = (_OPENING_LOSSES * size + friction) * flow
            return wind + buoyancy * heat_w(size) / size - used

        by_wind = 2 * wind / (friction + np.sqrt(friction**2 + 4 * _OPENING_LOSSES * np.abs(wind)))
        direction = np.sign(drive(by_wind))
        near, far = by_wind, by_wind + direction * _FASTEST_M_S * air
        if np.any(direction * by_wind < 0):
            for step in range(_SCAN_STEPS):
                slowed = by_wind * step / _SCAN_STEPS
                far = np.where(direction * drive(slowed) < 0, slowed, far)
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            beyond = direction * drive(middle) < 0
            near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
        return (near + far) / 2


def nusselt(reynolds: Values, diameter_per_length: float) -> Values:
    """The mean Nusselt number of air that enters a flat gap between two warm walls.

    VDI-Wärmeatlas (2002), Gb 6-7: developing laminar flow, Gnielinski's turbulent flow, and a
    straight line between the two.
    """
    graetz = np.minimum(reynolds, _LAMINAR_BELOW) * _PRANDTL * diameter_per_length
    entry = math.sqrt(2 / (1 + 22 * _PRANDTL)) * graetz**1.5
    laminar = np.cbrt(7.541**3 + 1.841**3 * graetz + entry)

    fast = np.maximum(reynolds, _TURBULENT_ABOVE)
    friction = (1.8 * np.log10(fast) - 1.5) ** -2 / 8
    turbulent = friction * fast * _PRANDTL
    turbulent /= 1 + 12.7 * np.sqrt(friction) * (_PRANDTL ** (2 / 3) - 1)
    turbulent *= 1 + diameter_per_length ** (2 / 3)

    share = np.interp(reynolds, (_LAMINAR_BELOW, _TURBULENT_ABOVE), (0, 1))
    blend: Values = laminar + share * (turbulent - laminar)
    return blend
