"""Blender's lamps in Cycles' units."""

import math
from collections.abc import Callable
from typing import Any

import bpy
import numpy as np

from neuralpets_core.geometry.vectors import unit
from neuralpets_core.lamp_fitting import spot_cone, with_spread
from neuralpets_core.lighting import Light, sun

from ..access import light_of
from .nodes import NodeMeans, output_node


class Lamp:
    """A copy of a lamp's settings, which every instance of the lamp shares."""

    def __init__(self, obj: bpy.types.Object, warn: Callable[[str], None]) -> None:
        lamp: Any = light_of(obj)  # the stubs have most of its properties only on the subclasses
        name = f'The lamp "{obj.name}"'
        self._type = lamp.type
        self._power = np.array(lamp.color) * lamp.energy * 2 ** getattr(lamp, "exposure", 0)
        if getattr(lamp, "use_temperature", False):
            self._power *= lamp.temperature_color
        self._power *= _node_colour(lamp, name, warn)
        self._normalize = getattr(lamp, "normalize", True)
        self._casts_shadow = lamp.use_shadow
        self._radius = lamp.shadow_soft_size
        self._soft_falloff = getattr(lamp, "use_soft_falloff", False)
        if lamp.type == "SUN":
            self._half_angle = lamp.angle / 2
        elif lamp.type == "SPOT":
            self._half_angle, self._blend = lamp.spot_size / 2, lamp.spot_blend
        elif lamp.type == "AREA":
            self._area = lamp.size * (lamp.size_y if lamp.shape in ("RECTANGLE", "ELLIPSE") else lamp.size)
            self._area *= math.pi / 4 if lamp.shape in ("DISK", "ELLIPSE") else 1
            self._spread = lamp.spread
            if getattr(getattr(lamp, "cycles", None), "is_portal", False):
                warn(f"{name} is a portal, which gives no light: the pet gets the world's light without it.")
                self._power *= 0
        if (self._power < 0).any():
            warn(f"{name} has negative light, which the pet does not follow.")
            self._power = self._power.clip(min=0)
        rays = (obj.visible_diffuse, obj.visible_glossy, obj.visible_transmission)
        if not any(rays):
            self._power *= 0
        elif not all(rays):
            warn(f"{name} is hidden from some kinds of ray, but lights the pet in full.")

    def placed(self, world_from_lamp: np.ndarray, point: np.ndarray) -> Light | None:
        """The light of one instance, fitted at `point`. None if it gives none."""
        position, axis = world_from_lamp[:3, 3], -unit(world_from_lamp[:3, 2])
        if not axis.any():
            if self._type != "POINT":
                return None
            axis = np.array([0.0, 0.0, -1.0])
        if not self._power.any():
            return None
        if self._type == "SUN":
            area = 1 if self._normalize or not self._half_angle else math.pi * math.sin(self._half_angle) ** 2
            return sun(self._power * area, axis, math.tan(min(self._half_angle, 1.5)), self._casts_shadow)
        if self._type == "AREA":
            area = self._area * float(np.linalg.norm(world_from_lamp[:3, :2], axis=0).prod())
            if area == 0:
                return None
            colour = self._power / math.pi * (1 if self._normalize else area)
            radius = math.sqrt(area / math.pi)
            light = Light("area", colour, position, axis, radius, casts_shadow=self._casts_shadow)
            return with_spread(light, self._spread, point) if self._spread < math.pi - 1e-3 else light
        area = 1 if self._normalize else 4 * math.pi * self._radius**2 or 4
        colour = self._power * area / (4 * math.pi)
        if self._soft_falloff and self._radius:  # Cycles then uses a disc that faces the point
            squared = float(np.square(point - position).sum())
            colour = colour * max(squared, self._radius**2) / (squared + self._radius**2)
        if self._type == "POINT":
            return Light("point", colour, position, axis, self._radius, casts_shadow=self._casts_shadow)
        cone = spot_cone(self._half_angle, self._blend, world_from_lamp, point)
        return Light("spot", colour, position, axis, self._radius, cone, self._casts_shadow)


def _node_colour(lamp: bpy.types.Light, name: str, warn: Callable[[str], None]) -> np.ndarray:
    output = output_node(lamp)
    if output is None:
        return np.ones(3)
    means, colour = NodeMeans(), np.zeros(3)
    for weight, shader in means.closures(output, "Surface"):
        if shader.node.type == "EMISSION":
            colour += weight * means.colour(shader, "Color") * means.number(shader, "Strength")
    if means.estimated:
        nodes = ", ".join(sorted(means.estimated))
        warn(f"{name} has nodes that the pet cannot follow ({nodes}), so it shines evenly on the pet.")
    return colour
