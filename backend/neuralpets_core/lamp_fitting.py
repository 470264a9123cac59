"""Fits a `Light` to what it cannot describe exactly, so that it is right where the animal stands."""

from dataclasses import replace

import numpy as np

from .geometry.vectors import smoothstep, unit
from .lighting import LUMINANCE, Light, as_sun

_MIN_BLEND = 1e-5  # between a cone's cosines
_MIN_HALF_SPREAD = 1e-3


def spot_cone(
    half_angle: float, blend: float, world_from_lamp: np.ndarray, point: np.ndarray
) -> tuple[float, float]:
    """A spot's cone. Uneven scale makes it elliptical: it then has the width that it has towards `point`."""
    axes = world_from_lamp[:3, :3]
    local = np.linalg.pinv(axes) @ (point - world_from_lamp[:3, 3])
    side = unit(local * (1, 1, 0)) if local[:2].any() else np.array([1.0, 0, 0])
    outer = np.cos(half_angle)
    cosines = np.array([outer, outer + (1 - outer) * blend]).clip(-1, 1)[:, None]
    axis = -unit(axes[:, 2])
    start, end = (unit((side * np.sqrt(1 - cosines**2) - cosines * (0, 0, 1)) @ axes.T) @ axis).tolist()
    progress = (-unit(local)[2] - outer) / max((1 - outer) * blend, _MIN_BLEND)
    if 1e-3 < progress < 1:  # scale also bends the blend, which is made exact at the point
        end = start + float((unit(axes @ local) @ axis - start) / progress)
    return min(start, end - _MIN_BLEND), end


def _beam_profile(light: Light, half_spread: float, depth: float, offsets: np.ndarray) -> np.ndarray:
    """Cycles' irradiance per unit of `colour`, on a plane at `depth`, at `offsets` from a disc's axis."""
    angles = (np.arange(64) + 0.5) / 64 * half_spread
    weights = (np.tan(half_spread) - np.tan(angles)) * np.cos(angles) * np.sin(angles)
    rings, offsets = depth * np.tan(angles), offsets[:, None] + 1e-9 * light.radius
    # The share of each ring of directions that meets the disc, by the law of cosines.
    cosines = (rings**2 + offsets**2 - light.radius**2) / (2 * rings * offsets)
    return np.arccos(cosines.clip(-1, 1)) / np.pi @ weights / weights.sum() / light.radius**2


def with_spread(light: Light, spread: float, point: np.ndarray) -> Light:
    """An area lamp whose beam is narrowed, as it falls on the plane through `point`."""
    offset = point - light.position
    depth = float(offset @ light.axis)
    if depth <= 0:
        return replace(light, cone=(0.0, 1.0))
    half_spread = max(spread / 2, _MIN_HALF_SPREAD)
    # A smaller disc would fall between the rings that are summed, and is a point at this distance anyway.
    disc = replace(light, radius=max(light.radius, depth * half_spread / 8))
    edge = np.arctan(disc.radius / depth + np.tan(half_spread))
    cosines = 1 - (1 - np.cos(edge)) * (np.arange(65) / 65)
    distances = depth / cosines
    profile = _beam_profile(disc, half_spread, depth, distances * np.sqrt(1 - cosines**2))
    gains = profile * (distances**2 + light.radius**2) / cosines**2
    # The smoothstep whose slope has the same mean and variance as the beam's.
    falls = np.maximum(-np.diff(gains, append=0), 0)
    mean = np.average(cosines, weights=falls)
    half_width = max(np.sqrt(5 * np.average((cosines - mean) ** 2, weights=falls)), _MIN_BLEND)
    cone = (float(mean - half_width), float(mean + half_width))
    fitted = replace(light, colour=light.colour * gains[0] / smoothstep(*cone, np.ones(())), cone=cone)

    wanted = np.interp(depth / np.linalg.norm(offset), cosines[::-1], gains[::-1], left=0)
    wanted *= as_sun(light, point).colour @ LUMINANCE
    given = as_sun(fitted, point).colour @ LUMINANCE
    return replace(fitted, colour=fitted.colour * np.clip(wanted / max(given, 1e-30), 0.5, 2))


def emitter_light(triangles: np.ndarray, radiance: np.ndarray, point: np.ndarray) -> Light:
    """A lamp for glowing triangles (N, 3, 3): an area lamp if they are flat, else a ball."""
    triangles = triangles.astype(np.float64)
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2
    areas = np.linalg.norm(normals, axis=1)
    weights = areas * (radiance @ LUMINANCE)
    centre = np.average(triangles.mean(axis=1), axis=0, weights=weights)
    towards = unit(point - centre) if (point != centre).any() else np.array([0.0, 0, -1])
    # In a closed mesh the areas of opposite faces cancel, and the near half hides the far half.
    openness = np.linalg.norm(normals.sum(axis=0)) / areas.sum()
    if openness > 0.9:
        normal = unit(normals.sum(axis=0))
        axis = normal if normal @ towards >= 0 else -normal
        return Light("area", areas @ radiance * openness, centre, axis, float(np.sqrt(areas.sum() / np.pi)))
    facing = normals @ towards
    seen = max(facing.clip(min=0), -facing.clip(max=0), key=np.sum)
    return Light("point", seen @ radiance, centre, towards, float(np.sqrt(seen.sum() / np.pi)))
