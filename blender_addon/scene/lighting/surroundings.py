"""Chooses the meshes that matter at the animal, and joins them in world space."""

from collections.abc import Callable

import numpy as np

from neuralpets_core.lamp_fitting import emitter_light
from neuralpets_core.lighting import NO_SURROUNDINGS, Light, Surroundings

from ..geometry import transform_points
from .scan import MeshScan

MAX_TRIANGLES = 100_000
_MAX_EMITTERS = 256
_EMITTER_SIZE = 0.7  # the largest radius of a mesh that becomes a lamp, over its distance
_NOTICED_SIZE = 0.1  # likewise, of a mesh that is left out without a warning


class SurroundingsBuilder:
    """Chooses among the meshes of one scan. Equal surroundings stay the object that `previous` was."""

    def __init__(self, scan: MeshScan, previous: Surroundings, warn: Callable[[str], None]) -> None:
        self._scan, self._surroundings, self._warn = scan, previous, warn
        self._key: object = None
        numbers = {mesh: number for number, mesh in enumerate(dict.fromkeys(scan.meshes))}
        shared = np.array([numbers[mesh] for mesh in scan.meshes], int)
        bounds = np.array([mesh.bounds for mesh in numbers]).reshape(-1, 2, 3)[shared]
        axes, origins = scan.matrices[:, :3, :3], scan.matrices[:, :3, 3]
        self._centres = np.einsum("nij,nj->ni", axes, bounds.mean(axis=1)) + origins
        self._radii = np.linalg.norm(axes * (bounds[:, 1] - bounds[:, 0])[:, None], axis=(1, 2)) / 2
        self._counts = np.array([len(mesh.is_opaque) for mesh in numbers], int)[shared]
        self._glows = np.array([mesh.is_bright.any() for mesh in numbers], bool)[shared]

    def build(self, point: np.ndarray, exposure: float) -> tuple[Surroundings, list[Light]]:
        """The surroundings of `point`, and lamps for the small glowing meshes."""
        sizes = self._radii / np.maximum(np.linalg.norm(self._centres - point, axis=1), 1e-9)
        order = np.argsort(-sizes, kind="stable")
        order = order[sizes[order] > 0]
        emitters = {
            index: light
            for index in np.sort(order[self._glows[order]][:_MAX_EMITTERS]).tolist()
            if (light := _small_emitter(self._scan, index, point))
        }
        order = order[self._scan.casts_shadow[order]]
        fits = self._counts[order].cumsum() <= MAX_TRIANGLES
        if (sizes[order[~fits]] > _NOTICED_SIZE).any():
            self._warn(
                f"The objects near the pet have over {MAX_TRIANGLES:,} triangles. "
                "The smallest and farthest cast no shadow on it."
            )
        chosen = np.sort(order[fits])
        if (key := (chosen.tobytes(), list(emitters), exposure)) != self._key:
            self._key, joined = key, _joined(self._scan, chosen.tolist(), set(emitters), exposure)
            if not all(map(np.array_equal, vars(joined).values(), vars(self._surroundings).values())):
                self._surroundings = joined
        return self._surroundings, list(emitters.values())


def _small_emitter(scan: MeshScan, index: int, point: np.ndarray) -> Light | None:
    mesh = scan.meshes[index]
    triangles = transform_points(scan.matrices[index], mesh.surface.triangles[mesh.is_bright])
    low, high = triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))
    is_small = np.linalg.norm(high - low) / 2 < _EMITTER_SIZE * np.linalg.norm((low + high) / 2 - point)
    has_area = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]).any()
    return (
        emitter_light(triangles, mesh.surface.emission[mesh.is_bright], point)
        if is_small and has_area
        else None
    )


def _joined(scan: MeshScan, chosen: list[int], emitters: set[int], exposure: float) -> Surroundings:
    if not chosen:
        return NO_SURROUNDINGS
    pieces = []
    for index in chosen:
        mesh = scan.meshes[index]
        # The triangles of an emitter would hide the lamp that replaces them.
        kept = mesh.is_opaque & ~mesh.is_bright if index in emitters else slice(None)
        triangles = transform_points(scan.matrices[index], mesh.surface.triangles[kept])
        pieces.append((triangles, mesh.surface.albedo[kept], mesh.surface.emission[kept] * exposure))
    return Surroundings(*map(np.concatenate, zip(*pieces, strict=True)))
