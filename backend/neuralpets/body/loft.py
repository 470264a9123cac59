"""Fits the template mesh to an animal's signed distance field, so that vertices correspond across animals."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import sparse

from neuralpets_core.body.joints import FRONT_BONES, HIND_BONES
from neuralpets_core.body.proportions import (
    EAR,
    EAR_TIP,
    LOIN,
    MUZZLE,
    MUZZLE_END,
    NECK_BASE,
    RIBS,
    RIBS_END,
    RUMP,
    SKULL,
    BodyProportions,
    paw_centre,
)
from neuralpets_core.body.sdf import RoundCone, body_cones, distance
from neuralpets_core.geometry.vectors import unit

from .polygons import neighbour_means
from .topology import (
    AROUND,
    CAP_RINGS,
    JOINING_RINGS,
    LEG_STEPS,
    RUMP_RINGS,
    TAIL_RINGS,
    TRUNK_STEPS,
    Tube,
    mesh_topology,
)

_X_AXIS = np.array([1.0, 0.0, 0.0])
_CAP_ANGLES = np.linspace(0, np.pi / 2, CAP_RINGS + 2)[1:, None, None]


def _ring_frames(
    keys: np.ndarray, steps: Sequence[int], ends: np.ndarray | None = None
) -> tuple[np.ndarray, ...]:
    """Each ring's centre, and the direction in the side view that its plane holds. Bends are mitred."""
    directions = unit(np.diff(keys[:, :3], axis=0))
    first, last = directions[[0, -1]] if ends is None else ends
    tangents = np.vstack([first, unit(directions[:-1] + directions[1:]), last])
    up_axes = unit(np.cross(tangents, _X_AXIS)) * keys[:, 3:]
    knots = np.cumsum([0, *steps])
    centres, up_axes = (
        np.column_stack([np.interp(np.arange(knots[-1] + 1), knots, axis) for axis in table.T])
        for table in (keys[:, :3], up_axes)
    )
    return centres, unit(up_axes)


def _sphere_trace(cones: Sequence[RoundCone], origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Where rays from inside the body meet its surface."""
    points = np.broadcast_to(origins, directions.shape).astype(np.float32)
    for _ in range(14):
        points -= distance(cones, points)[..., None] * directions
    return points


def _capped_tube(
    cones: Sequence[RoundCone], frames: tuple[np.ndarray, ...], rim_directions: np.ndarray
) -> np.ndarray:
    """Rings round the centres, then rings that cap the far end. `rim_directions` are up and sideways."""
    centres, up_axes = frames
    directions = up_axes[:, None] * rim_directions[:, :1] + _X_AXIS * rim_directions[:, 1:]
    fan = np.cos(_CAP_ANGLES) * directions[-1] + np.sin(_CAP_ANGLES) * np.cross(_X_AXIS, up_axes[-1])
    origins = np.vstack([centres, np.tile(centres[-1], (len(fan), 1))])
    return _sphere_trace(cones, origins[:, None], np.concatenate([directions, fan]))


def _main_tube(animal: BodyProportions, cones: Sequence[RoundCone]) -> np.ndarray:
    core = [cone for cone in cones if cone.part in ("trunk", "neck", "head", "jaw")]
    angles = np.linspace(0, 2 * np.pi, AROUND, endpoint=False)
    rim_directions = np.column_stack([np.cos(angles), np.sin(angles)])
    trunk, head = animal.trunk, animal.head_rows
    waist = (trunk[LOIN] + trunk[RIBS_END]) / 2
    muzzle = [0.75 * head[row] + 0.25 * head[row + 2] for row in (MUZZLE, MUZZLE_END)]
    keys = np.array([trunk[RUMP], waist, trunk[RIBS], trunk[NECK_BASE], *animal.neck[:2], *muzzle])
    ends = np.array([(0, -1, 0), unit(animal.neck[2, :3] - animal.neck[1, :3])])
    front = _capped_tube(core, _ring_frames(keys, TRUNK_STEPS, ends), rim_directions)

    # The rump is a fan about an axis that turns from the tail's root to the trunk's line.
    root = animal.tail[0, :3] - keys[0, :3]
    opening = np.arcsin(min(1.5 * animal.tail[0, 3] / keys[0, 3], 0.6))
    fractions = np.linspace(0, 1, RUMP_RINGS, endpoint=False)[:, None, None]
    axes = unit(unit(root) * (1 - fractions) + fractions * np.array([0, 1, 0]))
    polar = opening + fractions * (np.pi / 2 - opening)
    around = np.cross(_X_AXIS, axes) * rim_directions[:, :1] + _X_AXIS * rim_directions[:, 1:]
    rump = _sphere_trace(core, keys[0, :3], np.cos(polar) * axes + np.sin(polar) * around)

    keys = animal.tail.copy()
    keys[0, :3] = keys[1, :3] + 0.6 * (_sphere_trace(core, trunk[RUMP, :3], unit(root)) - keys[1, :3])
    tail_cones = [cone for cone in cones if cone.part == "tail"]
    tail = _capped_tube(tail_cones, _ring_frames(keys, (2, 3, 3, 3, 2)), rim_directions * (-1, 1))
    return np.concatenate([tail[::-1], rump, front])


def _leg(leg: np.ndarray, cones: Sequence[RoundCone], tube: Tube, rim: np.ndarray) -> np.ndarray:
    top = np.append(cones[0].start[:3], cones[0].radii[0])
    keys = np.array([top + 0.12 * (leg[-3] - top), leg[-3], leg[-2], np.append(paw_centre(leg), leg[-1, 3])])
    keys[2] += (keys[1] - keys[2]) * min(1.3 * leg[-2, 3] / np.linalg.norm(keys[1] - keys[2]), 0.4)
    down = np.array([0.0, 0.0, -1.0])
    rings = _capped_tube(cones, _ring_frames(keys, LEG_STEPS, np.array([down, down])), tube.rim_directions)
    fractions = np.linspace(0, 1, JOINING_RINGS + 2)[1:-1, None, None]
    return np.concatenate([rim + fractions * (rings[0] - rim), rings])


def _ear(animal: BodyProportions, tube: Tube, rim: np.ndarray) -> np.ndarray:
    """A flattened tube, which starts perpendicular to the skull and then bends to its tip."""
    skull, base, tip = animal.head_rows[[SKULL, EAR, EAR_TIP]]
    start, length = rim.mean(axis=0), np.linalg.norm(tip[:3] - base[:3])
    bend = start + 0.4 * length * unit(unit(start - skull[:3]) + 0.5 * unit(tip[:3] - base[:3]))
    t = np.array([0.16, 0.3, 0.45, 0.6, 0.75, 0.88, 0.97, 1.0])[:, None]
    centres = (1 - t) ** 2 * start + 2 * t * (1 - t) * bend + t**2 * tip[:3]
    tangents = unit((1 - t) * (bend - start) + t * (tip[:3] - bend))
    ahead = unit(animal.neck[2, :3] - animal.neck[1, :3])
    forward = unit(ahead - tangents * (tangents @ ahead)[:, None])
    inward = np.cross(forward, tangents)
    # An upright ear faces the front; a hanging one lies along the cheek.
    direction = animal.head[EAR_TIP] - animal.head[EAR]
    twist = np.interp(np.arctan2(direction[0], direction[2]), (0.6, 2.2), (0.8, 0.1)) * np.minimum(t / 0.4, 1)
    wide, thin = (
        np.cos(twist) * forward + np.sin(twist) * inward,
        np.cos(twist) * inward - np.sin(twist) * forward,
    )
    blunt = min(tip[3] / base[3], 0.8)
    radii = base[3] * np.interp(t, (0, 0.35, 0.75, 0.97, 1), (0.9, 1.1, 0.45 + 0.7 * blunt, 0.7 * blunt, 0))
    depth = np.interp(t, (0, 0.5), (0.6, 0.3))
    return (
        centres[:, None]
        + (radii * wide)[:, None] * tube.rim_directions[:, :1]
        + ((radii * depth * thin)[:, None] * tube.rim_directions[:, 1:])
    )


@cache
def _relaxation_terms() -> tuple[sparse.csr_matrix, np.ndarray, np.ndarray]:
    """The neighbour averaging matrix, the vertices that are relaxed, and the step size of each."""
    topology = mesh_topology()
    means, mobility = neighbour_means(topology.polygons, len(topology.mirror)), np.zeros(len(topology.mirror))
    on_surface = np.zeros(len(mobility), bool)
    on_surface[topology.tubes["main"].rings[TAIL_RINGS + 1 :]] = True
    for name, tube in topology.tubes.items():
        if name.startswith(("front", "hind")):
            on_surface[tube.rings[: JOINING_RINGS + 5]] = True
            mobility[tube.rings[: JOINING_RINGS + 2]] = 1
    for _ in range(4):
        mobility = np.maximum(mobility, means @ mobility)
    moving = np.intersect1d(np.flatnonzero(on_surface), topology.kept)
    return means[moving], moving, mobility[moving, None].clip(0.06, 0.8)


def _relax(vertices: np.ndarray, cones: Sequence[RoundCone], step: float) -> None:
    """Laplacian smoothing where the legs join, with projection back onto the surface."""
    (means, moving, mobility), mirror = _relaxation_terms(), mesh_topology().mirror
    half, probes = (
        moving[mirror[moving] >= moving],
        np.vstack([np.zeros(3), step * np.eye(3)]).astype(np.float32),
    )
    for _ in range(14):
        vertices[moving] += mobility * (means @ vertices - vertices[moving])
        here, *beside = distance(cones, vertices[half] + probes[:, None])
        gradient = (np.array(beside) - here).T / step
        gradient[mirror[half] == half, 0] = 0
        vertices[half] -= gradient * (here / np.maximum(np.square(gradient).sum(axis=1), 0.4))[:, None]
        vertices[mirror[half]] = vertices[half] * (-1, 1, 1)


def loft(animal: BodyProportions) -> np.ndarray:
    """The vertices of `mesh_topology`, those inside its sockets too."""
    topology, cones = mesh_topology(), body_cones(animal)
    vertices = np.zeros((len(topology.mirror), 3), np.float32)
    vertices[topology.tubes["main"].rings] = _main_tube(animal, cones)
    for name, leg, bones in (("front", animal.front, FRONT_BONES), ("hind", animal.hind, HIND_BONES)):
        tube, own = topology.tubes[f"{name}.L"], [cone for cone in cones if cone.part in bones[-3:]]
        vertices[tube.rings[1:]] = _leg(leg, own, tube, vertices[tube.rings[0]])
        vertices[topology.mirror[tube.rings]] = vertices[tube.rings] * (-1, 1, 1)
    tube = topology.tubes["ear.L"]
    vertices[tube.rings[1:]] = vertices[tube.rings[0]]
    vertices[topology.mirror[tube.rings]] = vertices[tube.rings] * (-1, 1, 1)
    _relax(vertices, [cone for cone in cones if cone.part not in ("tail", "ear")], 2e-3 * animal.head_length)
    vertices[tube.rings[1:]] = _ear(animal, tube, vertices[tube.rings[0]])
    vertices[topology.mirror[tube.rings]] = vertices[tube.rings] * (-1, 1, 1)
    vertices[:, 2] = vertices[:, 2].clip(0)
    return (vertices + vertices[topology.mirror] * (-1, 1, 1)) / 2
