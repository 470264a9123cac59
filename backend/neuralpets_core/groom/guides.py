"""Guide strands: a mass on a spring at each triangle's tip, which the fur around it follows.

A guide's state is its bend, the way from its resting tip to its tip in strand lengths. Forces act as on
an animal one metre long with `STRAND` of fur, so that a model behaves the same at any scale.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..geometry.vectors import sum_by
from .coat import Coat, Posed
from .strand_shape import held_to_hemisphere
from .style import Style

MAX_GUIDES = 12_000
STRAND = 0.05  # metres
_AIR_DRAG = 2.0  # acceleration for each unit of the skin's speed through the air


@dataclass(frozen=True, eq=False)
class Anchors:
    """Where the guides stand at one moment, and the acceleration that gravity and wind give their tips."""

    roots: np.ndarray  # (G, 3), in body lengths
    normals: np.ndarray
    resting: np.ndarray  # tips from roots, unit
    push: np.ndarray


@dataclass(frozen=True, eq=False)
class Swing:
    bend: np.ndarray  # (G, 3)
    speed: np.ndarray  # of the bend
    tips: np.ndarray  # where the resting tips were, in body lengths
    skin_speed: np.ndarray | None  # of the resting tips; unknown at the start


class Guides:
    """One guide for each triangle, or for each small patch of a mesh that has more than `most`."""

    def __init__(self, coat: Coat, most: int = MAX_GUIDES) -> None:
        triangles = coat.triangles
        chosen = owners = np.arange(len(triangles))
        centres, cell = coat.points[triangles].mean(1), math.sqrt(coat.areas.sum() / most) or 1.0
        while len(chosen) > most:
            keys = np.floor(centres / cell).astype(np.int64) @ (1 << 40, 1 << 20, 1)
            _, chosen, owners = np.unique(keys, return_index=True, return_inverse=True)
            cell *= 1.15
        self._corners = np.ascontiguousarray(triangles[chosen].T)
        pairs = np.unique(triangles.ravel().astype(np.int64) << 32 | owners.repeat(3))
        self._vertices, self._followed = pairs >> 32, pairs & 0xFFFFFFFF
        self._counts = (
            np.bincount(self._vertices, minlength=len(coat.points)).clip(1)[:, None].astype(np.float32)
        )
        self._size = coat.size

    def at_guides(self, values: np.ndarray) -> np.ndarray:
        first, second, third = (values.take(corner, axis=0) for corner in self._corners)
        return (first + second + third) / 3

    def at_vertices(self, bend: np.ndarray) -> np.ndarray:
        return sum_by(self._vertices, bend.take(self._followed, axis=0), len(self._counts)) / self._counts

    def anchors(self, posed: Posed, resting: np.ndarray, push: np.ndarray) -> Anchors:
        """`resting` is at the vertices, `push` at the guides."""
        normals = self.at_guides(posed.normals)
        normals /= np.sqrt(np.einsum("gi,gi->g", normals, normals).clip(1e-12))[:, None]
        roots = self.at_guides(posed.points) / (self._size * posed.scale)
        return Anchors(roots, normals, self.at_guides(resting), push)


def _frequency(style: Style) -> float:
    return 2 * math.pi * style.stiffness


def steady_bend(push: np.ndarray, style: Style) -> np.ndarray:
    """Where the spring balances an acceleration."""
    return push / (_frequency(style) ** 2 * STRAND)


def memory_seconds(style: Style) -> float:
    """How long a swing takes to die to a thousandth."""
    return math.log(1000) / (style.damping * _frequency(style))


def _held(bend: np.ndarray, anchors: Anchors) -> np.ndarray:
    return held_to_hemisphere(anchors.resting + bend, anchors.normals) - anchors.resting


def settled(anchors: Anchors, style: Style) -> Swing:
    bend = _held(steady_bend(anchors.push, style), anchors)
    return Swing(bend, np.zeros_like(bend), anchors.roots + STRAND * anchors.resting, None)


def step(swing: Swing, anchors: Anchors, style: Style, seconds: float) -> Swing:
    """Newton's law for the tip (Eq. 2), solved exactly over the step, so no step is too long for it."""
    tips = anchors.roots + STRAND * anchors.resting
    skin_speed = (tips - swing.tips) / seconds
    speed = swing.speed
    if swing.skin_speed is not None:  # the mass keeps its speed when the skin changes its own
        speed = speed - (skin_speed - swing.skin_speed) * (style.inertia / STRAND)
    balance = steady_bend(anchors.push - (_AIR_DRAG * style.inertia) * skin_speed, style)

    natural = _frequency(style)
    decay = min(style.damping, 0.999) * natural
    damped = math.sqrt(natural**2 - decay**2)
    fade = math.exp(-decay * seconds)
    cosine, sine = fade * math.cos(damped * seconds), fade * math.sin(damped * seconds) / damped
    offset = swing.bend - balance
    free = balance + offset * (cosine + decay * sine) + speed * sine
    speed = speed * (cosine - decay * sine) - offset * (natural**2 * sine)

    bend = _held(free, anchors)
    # A tip that meets the hemisphere's wall loses the speed that took it there.
    wall = free - bend
    outward = np.einsum("gi,gi->g", speed, wall).clip(0) / (np.einsum("gi,gi->g", wall, wall) + 1e-8)
    return Swing(bend, speed - outward[:, None] * wall, tips, skin_speed)
