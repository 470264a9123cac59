"""Guide strands: a mass on a spring at each triangle's tip, which the fur around it follows.

A guide's state is its bend: the offset of its tip from the rest position, in strand lengths. Forces act as
on an animal one metre long with fur of `REFERENCE_LENGTH`, so that a model behaves the same at any scale.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..geometry.vectors import scatter_sum
from .coat import Coat, PosedCoat
from .strand_shape import clamp_to_hemisphere
from .style import Style

MAX_GUIDES = 12_000
REFERENCE_LENGTH = 0.05  # metres
_AIR_DRAG = 2.0  # acceleration for each unit of the skin's speed through the air


@dataclass(frozen=True, eq=False)
class GuideAnchors:
    """The guides' roots at one moment, and the acceleration that gravity and wind give their tips."""

    roots: np.ndarray  # (G, 3), in body lengths
    normals: np.ndarray
    rest_tips: np.ndarray  # unit offsets from the roots
    acceleration: np.ndarray


@dataclass(frozen=True, eq=False)
class GuideState:
    bend: np.ndarray  # (G, 3)
    velocity: np.ndarray  # of the bend
    rest_positions: np.ndarray  # of the tips at rest, in body lengths
    skin_velocity: np.ndarray | None  # of those positions; unknown at the start


class Guides:
    """One guide for each triangle, or for each small patch of a mesh that has more than `max_guides`."""

    def __init__(self, coat: Coat, max_guides: int = MAX_GUIDES) -> None:
        triangles = coat.triangles
        chosen = owners = np.arange(len(triangles))
        centres, cell = coat.points[triangles].mean(1), math.sqrt(coat.areas.sum() / max_guides) or 1.0
        while len(chosen) > max_guides:
            keys = np.floor(centres / cell).astype(np.int64) @ (1 << 40, 1 << 20, 1)
            _, chosen, owners = np.unique(keys, return_index=True, return_inverse=True)
            cell *= 1.15
        self._corners = np.ascontiguousarray(triangles[chosen].T)
        pairs = np.unique(triangles.ravel().astype(np.int64) << 32 | owners.repeat(3))
        self._vertices, self._vertex_guides = pairs >> 32, pairs & 0xFFFFFFFF
        self._counts = (
            np.bincount(self._vertices, minlength=len(coat.points)).clip(1)[:, None].astype(np.float32)
        )
        self._size = coat.size

    def at_guides(self, values: np.ndarray) -> np.ndarray:
        first, second, third = (values.take(corner, axis=0) for corner in self._corners)
        return (first + second + third) / 3

    def at_vertices(self, bend: np.ndarray) -> np.ndarray:
        return (
            scatter_sum(self._vertices, bend.take(self._vertex_guides, axis=0), len(self._counts))
            / self._counts
        )

    def anchors(self, posed: PosedCoat, rest_tips: np.ndarray, acceleration: np.ndarray) -> GuideAnchors:
        """`rest_tips` is at the vertices, `acceleration` at the guides."""
        normals = self.at_guides(posed.normals)
        normals /= np.sqrt(np.einsum("gi,gi->g", normals, normals).clip(1e-12))[:, None]
        roots = self.at_guides(posed.points) / (self._size * posed.scale)
        return GuideAnchors(roots, normals, self.at_guides(rest_tips), acceleration)


def _angular_frequency(style: Style) -> float:
    return 2 * math.pi * style.stiffness


def steady_bend(acceleration: np.ndarray, style: Style) -> np.ndarray:
    """The bend at which the spring balances an acceleration."""
    return acceleration / (_angular_frequency(style) ** 2 * REFERENCE_LENGTH)


def decay_seconds(style: Style) -> float:
    """The time in which an oscillation decays to a thousandth."""
    return math.log(1000) / (style.damping * _angular_frequency(style))


def _clamped_bend(bend: np.ndarray, anchors: GuideAnchors) -> np.ndarray:
    return clamp_to_hemisphere(anchors.rest_tips + bend, anchors.normals) - anchors.rest_tips


def equilibrium_state(anchors: GuideAnchors, style: Style) -> GuideState:
    bend = _clamped_bend(steady_bend(anchors.acceleration, style), anchors)
    return GuideState(bend, np.zeros_like(bend), anchors.roots + REFERENCE_LENGTH * anchors.rest_tips, None)


def step(state: GuideState, anchors: GuideAnchors, style: Style, seconds: float) -> GuideState:
    """Newton's law for the tip (Eq. 2), integrated in closed form, so it is stable at any step."""
    rest_positions = anchors.roots + REFERENCE_LENGTH * anchors.rest_tips
    skin_velocity = (rest_positions - state.rest_positions) / seconds
    velocity = state.velocity
    if state.skin_velocity is not None:  # the mass keeps its velocity when the skin accelerates
        velocity = velocity - (skin_velocity - state.skin_velocity) * (style.inertia / REFERENCE_LENGTH)
    equilibrium = steady_bend(anchors.acceleration - (_AIR_DRAG * style.inertia) * skin_velocity, style)

    natural = _angular_frequency(style)
    decay = min(style.damping, 0.999) * natural
    damped = math.sqrt(natural**2 - decay**2)
    fade = math.exp(-decay * seconds)
    cosine, sine = fade * math.cos(damped * seconds), fade * math.sin(damped * seconds) / damped
    offset = state.bend - equilibrium
    unclamped = equilibrium + offset * (cosine + decay * sine) + velocity * sine
    velocity = velocity * (cosine - decay * sine) - offset * (natural**2 * sine)

    bend = _clamped_bend(unclamped, anchors)
    # A tip that hits the hemisphere's boundary loses its outward velocity.
    penetration = unclamped - bend
    outward = np.einsum("gi,gi->g", velocity, penetration).clip(0) / (
        np.einsum("gi,gi->g", penetration, penetration) + 1e-8
    )
    return GuideState(bend, velocity - outward[:, None] * penetration, rest_positions, skin_velocity)
