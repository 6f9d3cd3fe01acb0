"""The steady heat balance of module, gap air and tiles."""

import math
from dataclasses import dataclass

import numpy as np

from roofwatch_analytics.gap_model.duct import AIR_J_KG_K, Duct, Values
from roofwatch_analytics.gap_model.inputs import GapRoof

_KELVIN = 273.15
_STEFAN_BOLTZMANN = 5.670374e-8
# Usual for glass, back sheets and tiles alike.
_EMISSIVITY = 0.9
_ACROSS_GAP = _STEFAN_BOLTZMANN / (2 / _EMISSIVITY - 1)
# A module that lies on the tiles has their temperature.
_CONTACT_W_M2_K = 1e5
_NEWTON_STEPS = 30
_SETTLED_K = 1e-5


@dataclass(frozen=True)
class Surroundings:
    """Any number of steady states, as arrays of one length."""

    poa_global: Values
    temp_air: Values
    wind_speed: Values
    temp_sky: Values
    temp_indoor: float


@dataclass(frozen=True)
class State:
    temp_module: Values
    temp_tile: Values
    mass_flow_kg_s: Values
    heat_to_air_w: Values


def solve(roof: GapRoof, depth_m: float, around: Surroundings) -> State:
    """The state in which the flow and the heat that it carries agree. Depth 0 means no gap."""
    if depth_m == 0:
        none = np.zeros_like(around.poa_global)
        return State(*_temperatures(roof, around, none + _CONTACT_W_M2_K, none), none, none)

    duct = Duct(roof, depth_m)
    area_m2 = roof.length_m * roof.width_m

    def state_at(mass_flow: Values) -> State:
        # Along the gap the air approaches the walls' mean temperature, and never passes it.
        wall = duct.wall_coefficient(mass_flow)
        stream = np.maximum(np.abs(mass_flow), 1e-15) * AIR_J_KG_K / area_m2
        to_air = -stream * np.expm1(-2 * wall / stream)
        module, tile = _temperatures(roof, around, wall / 2, to_air)
        heat_w = area_m2 * to_air * ((module + tile) / 2 - around.temp_air)
        return State(module, tile, mass_flow, heat_w)

    return state_at(duct.mass_flow(around.wind_speed, lambda flow: state_at(flow).heat_to_air_w))


def power_per_nameplate(roof: GapRoof, poa_global: Values, temp_module: Values) -> Values:
    return poa_global / 1000 * np.maximum(0, 1 + roof.gamma_pct_per_k / 100 * (temp_module - 25))


def _temperatures(
    roof: GapRoof, around: Surroundings, wall_to_wall: Values, to_air: Values
) -> tuple[Values, Values]:
    """Module and tile temperature, by Newton's method on their two balances.

    `wall_to_wall` is the conductance between them beside radiation, and `to_air` the one from
    their mean to the incoming air, both in W/m²K.
    """
    air, poa_global = around.temp_air + _KELVIN, around.poa_global
    indoor = around.temp_indoor + _KELVIN
    sky_view = (1 + math.cos(math.radians(roof.tilt))) / 2
    radiant = sky_view * _fourth(around.temp_sky + _KELVIN) + (1 - sky_view) * _fourth(air)
    front = 4 + 4 * roof.wind_factor * around.wind_speed
    emission = _EMISSIVITY * _STEFAN_BOLTZMANN
    nameplate_w_m2 = 10 * roof.efficiency_pct
    electric_per_k = nameplate_w_m2 * poa_global / 1000 * roof.gamma_pct_per_k / 100

    module = tile = air + poa_global / (front + 12)
    for _ in range(_NEWTON_STEPS):
        across = _ACROSS_GAP * (_fourth(module) - _fourth(tile)) + wall_to_wall * (module - tile)
        from_each_wall = to_air * ((module + tile) / 2 - air) / 2
        electric = nameplate_w_m2 * power_per_nameplate(roof, poa_global, module - _KELVIN)
        module_gain = (
            roof.absorptance * poa_global
            - electric
            - front * (module - air)
            - emission * (_fourth(module) - radiant)
            - across
            - from_each_wall
        )
        tile_gain = across - from_each_wall - roof.u_value_w_m2_k * (tile - indoor)

        # How both gains change with both temperatures.
        module_cube, tile_cube = module * module * module, tile * tile * tile
        from_module = 4 * _ACROSS_GAP * module_cube + wall_to_wall - to_air / 4
        from_tile = 4 * _ACROSS_GAP * tile_cube + wall_to_wall - to_air / 4
        module_loss = from_module + to_air / 2 + front + 4 * emission * module_cube
        module_loss += electric_per_k * (electric > 0)
        tile_loss = from_tile + to_air / 2 + roof.u_value_w_m2_k
        determinant = module_loss * tile_loss - from_module * from_tile
        module_step = (module_gain * tile_loss + tile_gain * from_tile) / determinant
        tile_step = (tile_gain * module_loss + module_gain * from_module) / determinant
        module, tile = module + module_step, tile + tile_step
        if np.all(np.abs(module_step) + np.abs(tile_step) < _SETTLED_K):
            return module - _KELVIN, tile - _KELVIN
    raise ArithmeticError("the roof's heat balance did not settle")


def _fourth(kelvin: Values) -> Values:
    return np.square(np.square(kelvin))
