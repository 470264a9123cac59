"""Stretches the one mesh over any build, so that a vertex means the same place on every animal."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import sparse

from neuralpets_core.body import proportions as rows
from neuralpets_core.body.joints import FRONT_BONES, HIND_BONES
from neuralpets_core.body.proportions import Build, paw_centre
from neuralpets_core.body.sdf import RoundCone, body_cones, distance
from neuralpets_core.geometry.vectors import unit

from . import grid as sizes
from .grid import AROUND, Tube, grid
from .surface import neighbour_means

_ASIDE = np.array([1.0, 0.0, 0.0])
_CAP_ANGLES = np.linspace(0, np.pi / 2, sizes.CAP_RINGS + 2)[1:, None, None]


def _stations(
    keys: np.ndarray, steps: Sequence[int], ends: np.ndarray | None = None
) -> tuple[np.ndarray, ...]:
    """Each ring's centre, and the direction in the side view that its plane holds. Bends are mitred."""
    ways = unit(np.diff(keys[:, :3], axis=0))
    first, last = ways[[0, -1]] if ends is None else ends
    tangents = np.vstack([first, unit(ways[:-1] + ways[1:]), last])
    spokes = unit(np.cross(tangents, _ASIDE)) * keys[:, 3:]
    places = np.cumsum([0, *steps])
    centres, spokes = (
        np.column_stack([np.interp(np.arange(places[-1] + 1), places, axis) for axis in table.T])
        for table in (keys[:, :3], spokes)
    )
    return centres, unit(spokes)


def _cast(lumps: Sequence[RoundCone], origins: np.ndarray, ways: np.ndarray) -> np.ndarray:
    """Where rays from inside the flesh leave it."""
    points = np.broadcast_to(origins, ways.shape).astype(np.float32)
    for _ in range(14):
        points -= distance(lumps, points)[..., None] * ways
    return points


def _capped(lumps: Sequence[RoundCone], stations: tuple[np.ndarray, ...], bearings: np.ndarray) -> np.ndarray:
    """Rings round the centres, then a fan of them that closes the far end. Bearings are spoke and aside."""
    centres, spokes = stations
    ways = spokes[:, None] * bearings[:, :1] + _ASIDE * bearings[:, 1:]
    fan = np.cos(_CAP_ANGLES) * ways[-1] + np.sin(_CAP_ANGLES) * np.cross(_ASIDE, spokes[-1])
    origins = np.vstack([centres, np.tile(centres[-1], (len(fan), 1))])
    return _cast(lumps, origins[:, None], np.concatenate([ways, fan]))


def _main_tube(build: Build, lumps: Sequence[RoundCone]) -> np.ndarray:
    core = [lump for lump in lumps if lump.part in ("trunk", "neck", "head", "jaw")]
    angles = np.linspace(0, 2 * np.pi, AROUND, endpoint=False)
    bearings = np.column_stack([np.cos(angles), np.sin(angles)])
    trunk, head = build.trunk, build.head_rows
    waist = (trunk[rows.LOIN] + trunk[rows.RIBS_END]) / 2
    muzzle = [0.75 * head[row] + 0.25 * head[row + 2] for row in (rows.MUZZLE, rows.MUZZLE_END)]
    keys = np.array(
        [trunk[rows.RUMP], waist, trunk[rows.RIBS], trunk[rows.NECK_BASE], *build.neck[:2], *muzzle]
    )
    ends = np.array([(0, -1, 0), unit(build.neck[2, :3] - build.neck[1, :3])])
    front = _capped(core, _stations(keys, sizes.TRUNK_STEPS, ends), bearings)

    # The rump is a fan about an axis that turns from the tail's root to the trunk's line.
    root = build.tail[0, :3] - keys[0, :3]
    opening = np.arcsin(min(1.5 * build.tail[0, 3] / keys[0, 3], 0.6))
    shares = np.linspace(0, 1, sizes.RUMP_RINGS, endpoint=False)[:, None, None]
    axes = unit(unit(root) * (1 - shares) + shares * np.array([0, 1, 0]))
    polar = opening + shares * (np.pi / 2 - opening)
    around = np.cross(_ASIDE, axes) * bearings[:, :1] + _ASIDE * bearings[:, 1:]
    rump = _cast(core, keys[0, :3], np.cos(polar) * axes + np.sin(polar) * around)

    keys = build.tail.copy()
    keys[0, :3] = keys[1, :3] + 0.6 * (_cast(core, trunk[rows.RUMP, :3], unit(root)) - keys[1, :3])
    bushy = [lump for lump in lumps if lump.part == "tail"]
    tail = _capped(bushy, _stations(keys, (2, 3, 3, 3, 2)), bearings * (-1, 1))
    return np.concatenate([tail[::-1], rump, front])


def _leg(leg: np.ndarray, lumps: Sequence[RoundCone], tube: Tube, rim: np.ndarray) -> np.ndarray:
    top = np.append(lumps[0].start[:3], lumps[0].radii[0])
    keys = np.array([top + 0.12 * (leg[-3] - top), leg[-3], leg[-2], np.append(paw_centre(leg), leg[-1, 3])])
    keys[2] += (keys[1] - keys[2]) * min(1.3 * leg[-2, 3] / np.linalg.norm(keys[1] - keys[2]), 0.4)
    down = np.array([0.0, 0.0, -1.0])
    rings = _capped(lumps, _stations(keys, sizes.LEG_STEPS, np.array([down, down])), tube.bearings)
    shares = np.linspace(0, 1, sizes.JOINING_RINGS + 2)[1:-1, None, None]
    return np.concatenate([rim + shares * (rings[0] - rim), rings])


def _ear(build: Build, tube: Tube, rim: np.ndarray) -> np.ndarray:
    """A flat leaf, which leaves the skull squarely and then bends to its tip."""
    skull, base, tip = build.head_rows[[rows.SKULL, rows.EAR, rows.EAR_TIP]]
    start, length = rim.mean(axis=0), np.linalg.norm(tip[:3] - base[:3])
    bend = start + 0.4 * length * unit(unit(start - skull[:3]) + 0.5 * unit(tip[:3] - base[:3]))
    t = np.array([0.16, 0.3, 0.45, 0.6, 0.75, 0.88, 0.97, 1.0])[:, None]
    centres = (1 - t) ** 2 * start + 2 * t * (1 - t) * bend + t**2 * tip[:3]
    tangents = unit((1 - t) * (bend - start) + t * (tip[:3] - bend))
    ahead = unit(build.neck[2, :3] - build.neck[1, :3])
    forward = unit(ahead - tangents * (tangents @ ahead)[:, None])
    inward = np.cross(forward, tangents)
    # An upright ear faces the front; a hanging one lies along the cheek.
    way = build.head[rows.EAR_TIP] - build.head[rows.EAR]
    twist = np.interp(np.arctan2(way[0], way[2]), (0.6, 2.2), (0.8, 0.1)) * np.minimum(t / 0.4, 1)
    wide, thin = (
        np.cos(twist) * forward + np.sin(twist) * inward,
        np.cos(twist) * inward - np.sin(twist) * forward,
    )
    blunt = min(tip[3] / base[3], 0.8)
    radii = base[3] * np.interp(t, (0, 0.35, 0.75, 0.97, 1), (0.9, 1.1, 0.45 + 0.7 * blunt, 0.7 * blunt, 0))
    depth = np.interp(t, (0, 0.5), (0.6, 0.3))
    return (
        centres[:, None]
        + (radii * wide)[:, None] * tube.bearings[:, :1]
        + ((radii * depth * thin)[:, None] * tube.bearings[:, 1:])
    )


@cache
def _relaxing() -> tuple[sparse.csr_matrix, np.ndarray, np.ndarray]:
    """The mean over neighbours, the vertices that lie on the whole flesh, and how freely each slides."""
    layout = grid()
    means, freedom = neighbour_means(layout.polygons, len(layout.mirror)), np.zeros(len(layout.mirror))
    on_flesh = np.zeros(len(freedom), bool)
    on_flesh[layout.tubes["main"].rings[sizes.TAIL_RINGS + 1 :]] = True
    for name, tube in layout.tubes.items():
        if name.startswith(("front", "hind")):
            on_flesh[tube.rings[: sizes.JOINING_RINGS + 5]] = True
            freedom[tube.rings[: sizes.JOINING_RINGS + 2]] = 1
    for _ in range(4):
        freedom = np.maximum(freedom, means @ freedom)
    moving = np.intersect1d(np.flatnonzero(on_flesh), layout.kept)
    return means[moving], moving, freedom[moving, None].clip(0.06, 0.8)


def _relax(vertices: np.ndarray, lumps: Sequence[RoundCone], step: float) -> None:
    """Evens out the mesh where the legs join, and lays it on the shoulders and thighs."""
    (means, moving, freedom), mirror = _relaxing(), grid().mirror
    half, probes = (
        moving[mirror[moving] >= moving],
        np.vstack([np.zeros(3), step * np.eye(3)]).astype(np.float32),
    )
    for _ in range(14):
        vertices[moving] += freedom * (means @ vertices - vertices[moving])
        here, *beside = distance(lumps, vertices[half] + probes[:, None])
        slope = (np.array(beside) - here).T / step
        slope[mirror[half] == half, 0] = 0
        vertices[half] -= slope * (here / np.maximum(np.square(slope).sum(axis=1), 0.4))[:, None]
        vertices[mirror[half]] = vertices[half] * (-1, 1, 1)


def loft(build: Build) -> np.ndarray:
    """The vertices of `grid`, those inside its sockets too."""
    layout, lumps = grid(), body_cones(build)
    vertices = np.zeros((len(layout.mirror), 3), np.float32)
    vertices[layout.tubes["main"].rings] = _main_tube(build, lumps)
    for name, leg, bones in (("front", build.front, FRONT_BONES), ("hind", build.hind, HIND_BONES)):
        tube, own = layout.tubes[f"{name}.L"], [lump for lump in lumps if lump.part in bones[-3:]]
        vertices[tube.rings[1:]] = _leg(leg, own, tube, vertices[tube.rings[0]])
        vertices[layout.mirror[tube.rings]] = vertices[tube.rings] * (-1, 1, 1)
    tube = layout.tubes["ear.L"]
    vertices[tube.rings[1:]] = vertices[tube.rings[0]]
    vertices[layout.mirror[tube.rings]] = vertices[tube.rings] * (-1, 1, 1)
    _relax(vertices, [lump for lump in lumps if lump.part not in ("tail", "ear")], 2e-3 * build.head_length)
    vertices[tube.rings[1:]] = _ear(build, tube, vertices[tube.rings[0]])
    vertices[layout.mirror[tube.rings]] = vertices[tube.rings] * (-1, 1, 1)
    vertices[:, 2] = vertices[:, 2].clip(0)
    return (vertices + vertices[layout.mirror] * (-1, 1, 1)) / 2
