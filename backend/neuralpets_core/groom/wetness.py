"""The wetness mask: a clump centre, a radius and a wetness at each of some points on the skin.

The points are texels for shells and roots for strands. Droplets land in rest space rather than in the
UV map, so they are round and cross its seams.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..geometry.point_grid import PointGrid
from .coat import Coat

MAX_TUFTS = 20_000


@dataclass(frozen=True, eq=False)
class WetnessMask:
    centres: np.ndarray  # (P, 3), rest space
    radii: np.ndarray  # (P,)
    wetness: np.ndarray  # (P,) 0 to 1

    def copy(self) -> "WetnessMask":
        return WetnessMask(self.centres.copy(), self.radii.copy(), self.wetness.copy())


def blend_droplet(
    mask: WetnessMask, inside: np.ndarray, centre: np.ndarray, radius: float, water: float
) -> None:
    """Algorithm 1 for the points `inside` the droplet: wet ones blend with it, dry ones take its values.

    Negative `water` dries the fur, and moves no clump.
    """
    before = mask.wetness[inside]
    total = np.clip(before + water, 0, 1)
    mask.wetness[inside] = total
    if water > 0:
        weight = np.where(before > 0, np.minimum(water / total, 1), 1)
        mask.centres[inside] += weight[:, None] * (centre - mask.centres[inside])
        mask.radii[inside] += weight * (radius - mask.radii[inside])


def tuft_centres(coat: Coat, radius: float) -> tuple[np.ndarray, float]:
    """Evenly spread clump centres that cover the coat, and their radius, which has a lower limit."""
    area = float(coat.areas @ coat.furry)
    radius = max(radius, (area / (3.5 * MAX_TUFTS)) ** 0.5, 1e-9)
    candidates = coat.interpolate(
        coat.sample_surface(int(2.5 * area / radius**2) + 1, np.random.default_rng(1)), coat.points
    )
    grid = PointGrid(candidates, 1.4 * radius)
    free = np.ones(len(candidates), bool)
    chosen = []
    for index in np.random.default_rng(2).permutation(len(candidates)).tolist():
        if free[index]:
            chosen.append(index)
            free[grid.within(candidates[index], 1.4 * radius)[0]] = False
    return candidates[chosen], radius


class Tufts:
    """The clumps of dry or evenly soaked fur, which every one of `points` belongs to."""

    def __init__(self, coat: Coat, points: np.ndarray, radius: float) -> None:
        centres, radius = tuft_centres(coat, radius)
        self.radius = radius
        self.grid = PointGrid(points, 2.2 * radius)
        nearest, owners = np.full(len(points), np.inf), np.full(len(points), -1)
        for index, centre in enumerate(centres):
            nearby, squared_distances = self.grid.within(centre, 2.2 * radius)
            nearer = squared_distances < nearest[nearby]
            nearest[nearby[nearer]], owners[nearby[nearer]] = squared_distances[nearer], index
        own_centres = points.copy()  # a point that no tuft reaches is its own centre
        own_centres[owners >= 0] = centres[owners[owners >= 0]]
        self.dry = WetnessMask(
            own_centres, np.full(len(points), radius, np.float32), np.zeros(len(points), np.float32)
        )
        # Random values from -1 to 1, which all points of a tuft have in common.
        variation = np.random.default_rng(3).uniform(-1, 1, (len(centres) + 1, 5)).astype(np.float32)[owners]
        self._shade_noise, self._length_noise = variation[:, 0], variation[:, 1]
        self.tilts = variation[:, 2:4]  # along the comb, and across it
        self.curl_phases = np.pi * variation[:, 4]

    def shades(self, mess: float) -> np.ndarray:
        return 1 + 0.3 * mess * self._shade_noise

    def lengths(self, mess: float) -> np.ndarray:
        return 1 - 0.25 * mess * (1 + self._length_noise)

    def with_drops(self, drops: WetnessMask) -> WetnessMask:
        """`drops` where they have not dried, and these tufts elsewhere."""
        wet = drops.wetness > 0
        centres = np.where(wet[:, None], drops.centres, self.dry.centres)
        return replace(drops, centres=centres, radii=np.where(wet, drops.radii, self.dry.radii))
