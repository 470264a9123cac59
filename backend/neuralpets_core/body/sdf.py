"""A build's flesh: rounded cones that melt into each other, as a signed distance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from . import proportions as rows
from .proportions import Build, paw_centre

Point = Sequence[float] | np.ndarray


@dataclass(frozen=True, eq=False)
class RoundCone:
    """Its cross-section is scaled along the axes by `squash`, and it melts in over `blend`."""

    start: Point
    end: Point
    radii: tuple[float, float]
    blend: float
    squash: Point = (1, 1, 1)
    part: str = ""

    def distance(self, points: np.ndarray) -> np.ndarray:
        start, end, squash = (np.asarray(p, points.dtype)[:3] for p in (self.start, self.end, self.squash))
        offsets, axis = (points - start) / squash, (end - start) / squash
        along = (offsets @ axis / max(axis @ axis, 1e-12)).clip(0, 1)
        offsets -= along[..., None] * axis
        radius = self.radii[0] + along * (self.radii[1] - self.radii[0])
        return (np.sqrt(np.einsum("...i,...i->...", offsets, offsets)) - radius) * squash.min()


def ball(centre: Point, radii: Point, blend: float, part: str = "") -> RoundCone:
    largest = max(radii)
    return RoundCone(centre, centre, (largest, largest), blend, [radius / largest for radius in radii], part)


def smooth_union(first: np.ndarray, second: np.ndarray, blend: float) -> np.ndarray:
    """The smooth minimum of two distances."""
    return np.minimum(first, second) - np.maximum(blend - np.abs(first - second), 0) ** 2 / (4 * blend)


def distance(lumps: Sequence[RoundCone], points: np.ndarray) -> np.ndarray:
    """Negative inside. Lumps stand for both sides of the body."""
    folded = np.concatenate([np.abs(points[..., :1]), points[..., 1:]], axis=-1)
    result = lumps[0].distance(folded)
    for lump in lumps[1:]:
        result = smooth_union(result, lump.distance(folded), lump.blend)
    return result


def _between(first: np.ndarray, second: np.ndarray, blend: float, width: float, part: str) -> RoundCone:
    return RoundCone(first, second, (first[3], second[3]), blend, (width, 1, 1), part)


def _trunk(build: Build) -> Iterator[RoundCone]:
    trunk, (ribs, loin, neck) = build.trunk, build.widths[:3]
    blend = 0.36 * trunk[rows.RIBS, 3]
    yield _between(trunk[rows.RIBS], trunk[rows.RIBS_END], blend, ribs, "trunk")
    yield _between(trunk[rows.LOIN], trunk[rows.RUMP], 0.3 * blend, loin, "trunk")
    yield ball(trunk[rows.BREAST], trunk[rows.BREAST, 3] * np.array([ribs, 0.75, 1]), blend, "trunk")
    yield _between(trunk[rows.NECK_BASE], build.neck[0], blend, neck, "neck")
    yield _between(build.neck[0], build.neck[1], 0.1 * blend, neck, "neck")
    for start, end in pairwise(build.tail):
        yield _between(start, end, 0.4 * build.tail[0, 3], 1, "tail")


def _head(build: Build) -> Iterator[RoundCone]:
    head, length, (width, height, muzzle) = build.head_rows, build.head_length, build.widths[4:]
    yield ball(head[rows.SKULL], head[rows.SKULL, 3] * np.array([width, 1, height]), 0.1 * length, "head")
    yield ball(head[rows.CHEEK], head[rows.CHEEK, 3] * np.array([1, 1.05, 0.85]), 0.13 * length, "head")
    for row, blend, flat, part in ((rows.MUZZLE, 0.13, 0.9, "head"), (rows.JAW, 0.035, 0.8, "jaw")):
        start, end = head[row : row + 2]
        yield RoundCone(start, end, (start[3], end[3]), blend * length, (muzzle, 1, flat), part)
    base, tip = head[rows.EAR :]
    middle = (base + tip) / 2 + (0.02 * length, 0, 0, 0)
    yield RoundCone(base, middle, (base[3], 0.82 * base[3]), 0.07 * length, (1, 0.68, 1), "ear")
    yield RoundCone(middle, tip, (0.82 * base[3], tip[3]), 0.014 * length, (1, 0.68, 1), "ear")


def _paw(leg: np.ndarray, part: str) -> Iterator[RoundCone]:
    centre, radius = paw_centre(leg), leg[-1, 3]
    yield RoundCone(leg[-2], centre, (leg[-2, 3], leg[-2, 3]), 0.1 * radius, part=part)
    length = max(radius, 0.62 * (leg[-2, 1] - leg[-1, 1]))
    yield ball(centre, (radius, length, 0.89 * radius), 0.5 * radius, part)


def _legs(build: Build) -> Iterator[RoundCone]:
    width = build.widths[3]
    blade, shoulder, elbow, wrist, front_ball, _ = build.front
    yield _between(blade, shoulder, 0.55 * shoulder[3], width + 0.06, "Shoulder")
    yield _between(shoulder, elbow, 0.4 * shoulder[3], width + 0.14, "UpperArm")
    yield _between(elbow * (1, 1, 1, 0.9), wrist, 0.2 * elbow[3], (width + 1.14) / 2, "Forearm")
    yield _between(wrist, front_ball, 0.12 * wrist[3], 1, "FrontFoot")
    yield from _paw(build.front, "FrontToe")
    hip, knee, hock, hind_ball, _ = build.hind
    # The knee is at the front of the leg's flesh.
    yield _between(hip, knee + knee[3] * np.array([0, 0.39, 0.22, 0]), 0.29 * hip[3], width, "Thigh")
    yield _between(knee + knee[3] * np.array([0, 0.39, 0, -0.14]), hock, 0.33 * knee[3], width + 0.16, "Shin")
    yield _between(hock, hind_ball, 0.12 * hock[3], 0.9, "HindFoot")
    yield from _paw(build.hind, "HindToe")


def body_cones(build: Build) -> list[RoundCone]:
    """A lump's part is trunk, neck, tail, head, jaw, ear, or a bone of a leg."""
    return [*_trunk(build), *_head(build), *_legs(build)]
