"""Chooses the meshes that matter at the animal, and joins them in world space."""

from collections.abc import Callable

import numpy as np

from neuralpets_core.lamp_fitting import emitter_light
from neuralpets_core.lighting import NO_SURROUNDINGS, Light, Surroundings

from ..geometry import transform_points
from .scan import Scan

MAX_TRIANGLES = 100_000
_MAX_EMITTERS = 256
_EMITTER_SIZE = 0.7  # the largest radius of a mesh that becomes a lamp, over its distance
_NOTICED_SIZE = 0.1  # likewise, of a mesh that is left out without a warning


class SurroundingsBuilder:
    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._key: object = None
        self._surroundings = NO_SURROUNDINGS

    def build(self, scan: Scan, point: np.ndarray) -> tuple[Surroundings, list[Light]]:
        """The surroundings, which stay one object while they are equal, and lamps for the glowing meshes."""
        if not scan.meshes:
            return NO_SURROUNDINGS, []
        bounds = np.array([mesh.bounds for mesh in scan.meshes])
        axes, origins = scan.matrices[:, :3, :3], scan.matrices[:, :3, 3]
        centres = np.einsum("nij,nj->ni", axes, bounds.mean(axis=1)) + origins
        radii = np.linalg.norm(axes * (bounds[:, 1] - bounds[:, 0])[:, None], axis=(1, 2)) / 2
        sizes = radii / np.maximum(np.linalg.norm(centres - point, axis=1), 1e-9)
        order = [index for index in np.argsort(-sizes, kind="stable").tolist() if sizes[index] > 0]
        glowing = {mesh for mesh in set(scan.meshes) if mesh.is_bright.any()}

        emitters: dict[int, Light] = {}
        for index in [index for index in order if scan.meshes[index] in glowing][:_MAX_EMITTERS]:
            if light := _small_emitter(scan, index, point):
                emitters[index] = light
        chosen, room = [], MAX_TRIANGLES
        for index in (index for index in order if scan.casts_shadow[index]):
            count = len(scan.meshes[index].is_opaque)
            if count <= room:
                chosen.append(index)
                room -= count
            elif sizes[index] > _NOTICED_SIZE:
                self._warn(
                    f"The objects near the pet have over {MAX_TRIANGLES:,} triangles. "
                    "The smallest and farthest cast no shadow on it."
                )
        chosen.sort()
        key = [(scan.meshes[index], index in emitters) for index in chosen], scan.matrices[chosen].tobytes()
        if key != self._key:
            self._key, joined = key, _joined(scan, chosen, set(emitters))
            if not all(map(np.array_equal, vars(joined).values(), vars(self._surroundings).values())):
                self._surroundings = joined
        return self._surroundings, [emitters[index] for index in sorted(emitters)]


def _small_emitter(scan: Scan, index: int, point: np.ndarray) -> Light | None:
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


def _joined(scan: Scan, chosen: list[int], emitters: set[int]) -> Surroundings:
    if not chosen:
        return NO_SURROUNDINGS
    pieces = []
    for index in chosen:
        mesh = scan.meshes[index]
        # The triangles of an emitter would hide the lamp that replaces them.
        kept = mesh.is_opaque & ~mesh.is_bright if index in emitters else slice(None)
        triangles = transform_points(scan.matrices[index], mesh.surface.triangles[kept])
        pieces.append((triangles, mesh.surface.albedo[kept], mesh.surface.emission[kept]))
    return Surroundings(*map(np.concatenate, zip(*pieces, strict=True)))
