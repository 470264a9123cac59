"""Splits a panorama of the world into a few suns and a smooth sky."""

from dataclasses import dataclass, replace

import numpy as np

from .geometry.vectors import smoothstep, unit
from .lighting import LUMINANCE, Light, splat_sky, sun

PANORAMA_SHAPE = (128, 256)
MAX_SUNS = 4
_BRIGHT = 2.5  # times the mean luminance outside the highlights: what lies above can become a sun
_CAP_ANGLES = np.radians([3, 6, 12, 24])
_CAP_SHARE = 0.8  # a sun is the smallest cap with this much of the largest cap's energy
# Between these shares of the world's energy a sun fades in, so that an animated world does not pop.
_SUN_SHARES = (0.04, 0.07)


@dataclass(frozen=True, eq=False)
class Environment:
    """A world in its panorama's own frame. It is split once, so turning it changes nothing but directions."""

    suns: tuple[Light, ...]
    directions: np.ndarray  # (N, 3)
    energies: np.ndarray  # (N, 3): the radiance that the suns leave, times solid angle

    def placed(self, world_from_panorama: np.ndarray, gain: np.ndarray) -> tuple[list[Light], np.ndarray]:
        """The suns and the sky after an orthogonal transform (3, 3) and a tint (3,)."""
        suns = [
            replace(s, colour=s.colour * gain, axis=unit(world_from_panorama @ s.axis)) for s in self.suns
        ]
        sky = splat_sky(self.directions @ world_from_panorama.T, self.energies * gain)
        return [light for light in suns if light.colour.any()], sky


def panorama_directions(rows: int, columns: int) -> np.ndarray:
    """(rows, columns, 3) in Cycles' equirectangular layout, top row first."""
    azimuth = np.pi * (1 - 2 * (np.arange(columns) + 0.5) / columns)
    polar = np.pi * (np.arange(rows)[:, None] + 0.5) / rows
    parts = np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)
    return np.stack(np.broadcast_arrays(*parts), axis=2)


def texel_solid_angles(rows: int, columns: int) -> np.ndarray:
    """(rows, 1)."""
    return -np.diff(np.cos(np.linspace(0, np.pi, rows + 1)))[:, None] * 2 * np.pi / columns


def _rebinned(values: np.ndarray, count: int, axis: int) -> np.ndarray:
    """The sums over `count` equal bins along an axis."""
    size = values.shape[axis]
    if size < count or (size % count and size < 8 * count):
        repeats = count // int(np.gcd(size, count))
        repeats = min(repeats, -(-8 * count // size))
        values, size = values.repeat(repeats, axis) / repeats, size * repeats
    return np.add.reduceat(values, np.arange(count) * size // count, axis, np.float64)


def split_panorama(radiance: np.ndarray) -> Environment:
    """From an equirectangular image (H, W, 3), top row first.

    The energy is kept, and so is the first moment of the luminance.
    """
    if not np.isfinite(radiance.sum()):  # a large image is not copied without need
        radiance = np.nan_to_num(radiance, posinf=65504, neginf=0)
    rows, columns = PANORAMA_SHAPE
    solid_angles = texel_solid_angles(rows, columns).repeat(columns, 1).ravel()
    sums = _rebinned(_rebinned(radiance, rows, 0), columns, 1).clip(min=0)
    counts = np.outer(
        *(_rebinned(np.ones(n), m, 0) for n, m in zip(radiance.shape, (rows, columns), strict=False))
    )
    energies = (sums / counts[..., None]).reshape(-1, 3) * solid_angles[:, None]
    directions = panorama_directions(rows, columns).reshape(-1, 3)

    luminous = energies @ LUMINANCE
    total = luminous.sum()
    floor = _BRIGHT * np.minimum(luminous, 4 * total * solid_angles / (4 * np.pi)).sum() / (4 * np.pi)
    excess = np.maximum(luminous - floor * solid_angles, 0)
    suns: list[Light] = []
    while len(suns) < MAX_SUNS and excess.any():
        cap = _brightest_cap(directions, excess)
        fade = smoothstep(*_SUN_SHARES, excess[cap].sum() / total)
        if fade == 0:
            break
        taken = energies[cap] * (fade * excess[cap] / luminous[cap])[:, None]
        suns.append(_fitted_sun(directions[cap], taken))
        energies[cap] -= taken
        excess[cap] = 0
    return Environment(tuple(suns), directions, energies.clip(min=0))


def _brightest_cap(directions: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The indices of the bright texels in the cap that holds most energy."""
    bright = np.flatnonzero(excess)
    points, weights = directions[bright], excess[bright]
    widest = np.cos(_CAP_ANGLES[-1])
    # Candidate centres are drawn evenly by energy.
    centres = points[np.searchsorted(np.cumsum(weights), (np.arange(64) + 0.5) / 64 * weights.sum())]
    cosines = centres @ points.T
    best = np.argmax((cosines > widest) @ weights)
    most, near = (cosines[best] > widest) @ weights, cosines[centres @ centres[best] > widest]
    for angle in _CAP_ANGLES:
        inside = near > np.cos(angle)
        held = inside @ weights
        if held.max() >= _CAP_SHARE * most:
            break
    return bright[inside[held.argmax()]]


def _fitted_sun(directions: np.ndarray, energies: np.ndarray) -> Light:
    """The even disc with the same energy and first moment."""
    weights = energies @ LUMINANCE
    moment = weights @ directions / weights.sum()
    mean_cosine = min(float(np.linalg.norm(moment)), 1.0)
    angle = max(np.arccos(2 * mean_cosine - 1), np.pi / PANORAMA_SHAPE[0] / 4)
    return sun(energies.sum(axis=0) * mean_cosine, -unit(moment), float(np.tan(angle)))
