"""The mesh's faces and UV map: one tube from tail to nose, joined by tubes for the legs and ears."""

from dataclasses import dataclass
from functools import cache

import numpy as np

AROUND = 32  # the main tube's columns: 0 is the back, 8 the left side, 16 the belly
TAIL_RINGS, RUMP_RINGS, CAP_RINGS = 18, 6, 4
TRUNK_STEPS = (9, 8, 5, 6, 5, 8, 5)  # rump, waist, ribs, neck base, mid neck, head joint, muzzle, its end
LEG_STEPS = (7, 5, 2)  # elbow or knee, wrist or hock, ball, paw
JOINING_RINGS = 4  # between the trunk and a leg's first ring
EAR_RINGS = 7

_STATIONS = TAIL_RINGS + RUMP_RINGS + np.cumsum((0, *TRUNK_STEPS))
RINGS = int(_STATIONS[-1]) + 1 + CAP_RINGS
_LEG_RINGS = JOINING_RINGS + sum(LEG_STEPS) + 1 + CAP_RINGS


@dataclass(frozen=True)
class _Socket:
    """A rectangle of the main tube's faces that a limb replaces."""

    rings: tuple[int, int]
    columns: tuple[int, int]
    length: int
    island: tuple[float, float]  # bottom and top in the UV map


_SOCKETS = {
    "front": _Socket((_STATIONS[2] - 2, _STATIONS[2] + 3), (10, 14), _LEG_RINGS, (0.0, 0.44)),
    "hind": _Socket((_STATIONS[0] - 2, _STATIONS[0] + 3), (10, 14), _LEG_RINGS, (0.44, 0.88)),
    "ear": _Socket((_STATIONS[5] + 1, _STATIONS[5] + 4), (3, 5), EAR_RINGS, (0.88, 1.0)),
}


@dataclass(frozen=True, eq=False)
class Tube:
    """Rings of vertex indices. The last is one vertex repeated; a limb's first is the rim of its socket."""

    rings: np.ndarray
    island: tuple[float, float, float, float]  # left, bottom, right, top
    # For a limb, where each column lies on the rim: towards the nose, and up the flank.
    rim_directions: np.ndarray


@dataclass(frozen=True, eq=False)
class Topology:
    """Vertex indices here include the vertices inside the sockets, which `kept` leaves out of the mesh."""

    tubes: dict[str, Tube]  # "main", then "front.L", "front.R" and so on
    polygons: np.ndarray  # (F, 4), anticlockwise from outside; a triangle repeats a vertex
    cells: np.ndarray  # (F, 3): the tube, ring and column of each polygon
    mirror: np.ndarray
    kept: np.ndarray


def _rim(socket: _Socket) -> np.ndarray:
    """(N, 2): the ring and column of each vertex round the socket."""
    (first, last), (top, bottom) = socket.rings, socket.columns
    return np.array(
        [(first, column) for column in range(top, bottom)]
        + [(ring, bottom) for ring in range(first, last)]
        + [(last, column) for column in range(bottom, top, -1)]
        + [(ring, top) for ring in range(last, first, -1)]
    )


def _quads(rings: np.ndarray) -> np.ndarray:
    following = np.roll(rings, -1, axis=1)
    return np.stack([rings[:-1], rings[1:], following[1:], following[:-1]], axis=-1)


@cache
def mesh_topology() -> Topology:
    count = RINGS * AROUND
    body = np.arange(count).reshape(RINGS, AROUND)
    main = np.vstack([np.full(AROUND, count), body, np.full(AROUND, count + 1)])
    tubes, mirror = {"main": Tube(main, (0, 0, 0.6, 1), np.empty((0, 2)))}, np.arange(count + 2)
    mirror[body] = body[:, -np.arange(AROUND)]
    outside_sockets = np.ones((RINGS + 1, AROUND), bool)
    for name, socket in _SOCKETS.items():
        rim = _rim(socket)
        rows, (top, bottom) = slice(socket.rings[0] + 1, socket.rings[1] + 1), socket.columns
        outside_sockets[rows, top:bottom] = outside_sockets[rows, AROUND - bottom : AROUND - top] = False
        size, start = socket.length * len(rim) + 1, len(mirror)
        mirror = np.concatenate([mirror, start + size + np.arange(size), start + np.arange(size)])
        own = start + np.minimum(np.arange(size - 1 + len(rim)), size - 1).reshape(-1, len(rim))
        left = np.vstack([body[rim[:, 0], rim[:, 1]], own])
        rim_directions = (rim - rim.mean(axis=0)) / np.ptp(rim, axis=0) * (1, -1)
        rim_directions /= np.linalg.norm(rim_directions, axis=1, keepdims=True)
        for side, rings, u in ((".L", left, 0.6), (".R", mirror[left], 0.8)):
            tubes[name + side] = Tube(rings, (u, socket.island[0], u + 0.2, socket.island[1]), rim_directions)
    polygons, cells = [], []
    for number, (name, tube) in enumerate(tubes.items()):
        quads = _quads(tube.rings)
        cells_of_tube = np.argwhere(outside_sockets if name == "main" else np.ones(quads.shape[:2], bool))
        polygons.append(
            quads[cells_of_tube[:, 0], cells_of_tube[:, 1]][:, :: -1 if name.endswith(".R") else 1]
        )
        cells.append(np.insert(cells_of_tube, 0, number, axis=1))
    return Topology(tubes, np.vstack(polygons), np.vstack(cells), mirror, np.unique(np.vstack(polygons)))


def unwrap(vertices: np.ndarray) -> np.ndarray:
    """(F, 4, 2). Each tube is cut along its underside or its back edge, and flattened."""
    topology, maps = mesh_topology(), []
    for number, (name, tube) in enumerate(topology.tubes.items()):
        points, columns = vertices[tube.rings], tube.rings.shape[1]
        girth = np.linalg.norm(points - np.roll(points, 1, axis=1), axis=-1).sum(axis=1)
        width = (girth / girth.max()).clip(0.05) ** 0.7  # more texels for thin parts
        v = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=-1).mean(axis=1).cumsum())
        _, ring, column = topology.cells[topology.cells[:, 0] == number].T
        column = (column + (AROUND // 2 if name == "main" else -2)) % columns
        rings, across = ring[:, None] + (0, 1, 1, 0), (column[:, None] + (0, 0, 1, 1)) / columns
        flat = np.stack([0.5 - (across - 0.5) * width[rings], v[rings] / v[-1]], axis=-1)
        if name.endswith(".R"):
            flat = flat[:, ::-1] * (-1, 1) + (1, 0)
        low, high = np.array(tube.island[:2]) + 0.006, np.array(tube.island[2:]) - 0.006
        maps.append(low + flat * (high - low))
    return np.concatenate(maps)
