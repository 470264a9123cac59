"""An animal's body as a signed distance field: a smooth union of round cones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .proportions import (
    BREAST,
    CHEEK,
    EAR,
    JAW,
    LOIN,
    MUZZLE,
    NECK_BASE,
    RIBS,
    RIBS_END,
    RUMP,
    SKULL,
    BodyProportions,
    paw_centre,
)

Point = Sequence[float] | np.ndarray


@dataclass(frozen=True, eq=False)
class RoundCone:
    """Its cross-section is scaled along the axes by `squash`, and `blend` is its smooth union's radius."""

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


def distance(cones: Sequence[RoundCone], points: np.ndarray) -> np.ndarray:
    """Negative inside. The cones are mirrored in X."""
    folded = np.concatenate([np.abs(points[..., :1]), points[..., 1:]], axis=-1)
    result = cones[0].distance(folded)
    for cone in cones[1:]:
        result = smooth_union(result, cone.distance(folded), cone.blend)
    return result


def _between(first: np.ndarray, second: np.ndarray, blend: float, width: float, part: str) -> RoundCone:
    return RoundCone(first, second, (first[3], second[3]), blend, (width, 1, 1), part)


def _trunk(animal: BodyProportions) -> Iterator[RoundCone]:
    trunk, (ribs, loin, neck) = animal.trunk, animal.widths[:3]
    blend = 0.36 * trunk[RIBS, 3]
    yield _between(trunk[RIBS], trunk[RIBS_END], blend, ribs, "trunk")
    yield _between(trunk[LOIN], trunk[RUMP], 0.3 * blend, loin, "trunk")
    yield ball(trunk[BREAST], trunk[BREAST, 3] * np.array([ribs, 0.75, 1]), blend, "trunk")
    yield _between(trunk[NECK_BASE], animal.neck[0], blend, neck, "neck")
    yield _between(animal.neck[0], animal.neck[1], 0.1 * blend, neck, "neck")
    for start, end in pairwise(animal.tail):
        yield _between(start, end, 0.4 * animal.tail[0, 3], 1, "tail")


def _head(animal: BodyProportions) -> Iterator[RoundCone]:
    head, length, (width, height, muzzle) = animal.head_rows, animal.head_length, animal.widths[4:]
    yield ball(head[SKULL], head[SKULL, 3] * np.array([width, 1, height]), 0.1 * length, "head")
    yield ball(head[CHEEK], head[CHEEK, 3] * np.array([1, 1.05, 0.85]), 0.13 * length, "head")
    for row, blend, flat, part in ((MUZZLE, 0.13, 0.9, "head"), (JAW, 0.035, 0.8, "jaw")):
        start, end = head[row : row + 2]
        yield RoundCone(start, end, (start[3], end[3]), blend * length, (muzzle, 1, flat), part)
    base, tip = head[EAR:]
    middle = (base + tip) / 2 + (0.02 * length, 0, 0, 0)
    yield RoundCone(base, middle, (base[3], 0.82 * base[3]), 0.07 * length, (1, 0.68, 1), "ear")
    yield RoundCone(middle, tip, (0.82 * base[3], tip[3]), 0.014 * length, (1, 0.68, 1), "ear")


def _paw(leg: np.ndarray, part: str) -> Iterator[RoundCone]:
    centre, radius = paw_centre(leg), leg[-1, 3]
    yield RoundCone(leg[-2], centre, (leg[-2, 3], leg[-2, 3]), 0.1 * radius, part=part)
    length = max(radius, 0.62 * (leg[-2, 1] - leg[-1, 1]))
    yield ball(centre, (radius, length, 0.89 * radius), 0.5 * radius, part)


def _legs(animal: BodyProportions) -> Iterator[RoundCone]:
    width = animal.widths[3]
    blade, shoulder, elbow, wrist, front_ball, _ = animal.front
    yield _between(blade, shoulder, 0.55 * shoulder[3], width + 0.06, "Shoulder")
    yield _between(shoulder, elbow, 0.4 * shoulder[3], width + 0.14, "UpperArm")
    yield _between(elbow * (1, 1, 1, 0.9), wrist, 0.2 * elbow[3], (width + 1.14) / 2, "Forearm")
    yield _between(wrist, front_ball, 0.12 * wrist[3], 1, "FrontFoot")
    yield from _paw(animal.front, "FrontToe")
    hip, knee, hock, hind_ball, _ = animal.hind
    # The knee is at the front of the leg's flesh.
    yield _between(hip, knee + knee[3] * np.array([0, 0.39, 0.22, 0]), 0.29 * hip[3], width, "Thigh")
    yield _between(knee + knee[3] * np.array([0, 0.39, 0, -0.14]), hock, 0.33 * knee[3], width + 0.16, "Shin")
    yield _between(hock, hind_ball, 0.12 * hock[3], 0.9, "HindFoot")
    yield from _paw(animal.hind, "HindToe")


def body_cones(animal: BodyProportions) -> list[RoundCone]:
    """A cone's `part` is trunk, neck, tail, head, jaw, ear, or a bone of a leg."""
    return [*_trunk(animal), *_head(animal), *_legs(animal)]
