"""Measuring what a pet cannot follow, before any view is rendered.

A pet deforms with the skin that the viewport evaluates. It cannot follow fur that moves independently of
that skin, or a surface whose render differs from the viewport's. Without the skin it follows only the bones.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import bpy
import numpy as np
from mathutils.bvhtree import BVHTree

from neuralpets_core.animal import Pose, Skeleton, Skin, posed_vertices
from neuralpets_core.progress import Progress, Report

from ..scene.geometry import world_vertices
from ..scene.overrides import overriding
from ..scene.parts import animal_objects, skin_objects
from ..scene.render_hook import run_as_render
from ..scene.skin import rest_position
from ..scene.strands import strands_in
from .posing import CapturePose

CHECKED_POSES = 3
_SAMPLES = 1_000  # strands or vertices of each object
_PERCENTILE = 95
_NOTICEABLE = 0.01  # of the animal's length: four or five pixels of a standard view
_ADVICE = {
    "fur": (
        'The fur of "{name}" strays from the skin by {fraction} ({pose}), and will blur in the pet. Attach '
        "it to the skin (Deform Curves on Surface), and turn off forces that act on it."
    ),
    "surface": (
        '"{name}" renders {fraction} away from its shape in viewports ({pose}), and the pet may clip it. '
        "Give its modifiers the same settings in viewports as in renders."
    ),
}


@dataclass(frozen=True)
class Deviation:
    kind: str  # fur, surface or bones
    name: str  # of the object
    fraction: float  # of the animal's length
    pose: str


def _bvh(vertices: np.ndarray, triangles: np.ndarray) -> BVHTree:
    return BVHTree.FromPolygons(vertices.tolist(), triangles.tolist(), all_triangles=True)


def _transported(points: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Strands (S, P, 3) on triangles (S, 3, 3): roots keep their barycentric place, and strands rotate."""
    old, new = (corners[:, 1:] - corners[:, :1] for corners in (before, after))
    roots = after[:, :1] + (points[:, :1] - before[:, :1]) @ np.linalg.pinv(old) @ new
    normals = [np.cross(edges[:, 0], edges[:, 1])[:, None] for edges in (old, new)]
    # Each normal as long as an edge, so that the rotation is the same at any scale.
    old, new = (
        np.hstack([edges, normal / np.sqrt(np.linalg.norm(normal, axis=2, keepdims=True) + 1e-30)])
        for edges, normal in zip((old, new), normals, strict=True)
    )
    left, _, right = np.linalg.svd(np.linalg.pinv(old) @ new)
    return roots + (points - points[:, :1]) @ left @ right


class RigCheck:
    """`misses` holds the worst that `measure` has seen of each object."""

    def __init__(self, rig: bpy.types.Object, skeleton: Skeleton, skin: Skin) -> None:
        self._rig, self._skeleton, self._skin = rig, skeleton, skin
        self._length = float(np.ptp(skin.vertices, axis=0).max())
        self.deviations: dict[tuple[str, str], Deviation] = {}
        with rest_position(rig):
            self._rest_fur = self._rendered()[0]
        tree = _bvh(skin.vertices, skin.triangles)
        self._root_triangles = {
            name: skin.triangles[[tree.find_nearest(root)[2] or 0 for root in points[:, 0].tolist()]]
            for name, points in self._rest_fur.items()
        }

    def _rendered(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Some strands and some vertices of each object, as a render has them."""

        def read(
            _: bpy.types.RenderEngine, depsgraph: bpy.types.Depsgraph
        ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
            fur = {
                obj.name: strands_in(depsgraph, {obj}, _SAMPLES).points for obj in animal_objects(self._rig)
            }
            skins = {
                obj.name: world_vertices(obj.evaluated_get(depsgraph)) for obj in skin_objects(self._rig)
            }
            return (
                {name: points for name, points in fur.items() if len(points)},
                {
                    name: points[:: len(points) // _SAMPLES + 1]
                    for name, points in skins.items()
                    if len(points)
                },
            )

        scene = bpy.context.scene
        with overriding(scene.render, resolution_x=4, resolution_y=4, resolution_percentage=100):
            return run_as_render(scene, read)

    def measure(self, pose: Pose, label: str) -> None:
        """The scene must be in `pose`."""
        assert pose.vertices is not None
        fur, surfaces = self._rendered()

        def record(kind: str, name: str, distances: np.ndarray | list[float]) -> None:
            deviation = Deviation(
                kind, name, float(np.percentile(distances, _PERCENTILE)) / self._length, label
            )
            self.deviations[kind, name] = max(
                self.deviations.get((kind, name), deviation), deviation, key=lambda m: m.fraction
            )

        for name, rest in self._rest_fur.items():
            if name in fur and fur[name].shape == rest.shape:
                triangles = self._root_triangles[name]
                expected = _transported(rest, self._skin.vertices[triangles], pose.vertices[triangles])
                record("fur", name, np.linalg.norm(fur[name] - expected, axis=2).mean(axis=1))
        tree = _bvh(pose.vertices, self._skin.triangles)
        for name, points in surfaces.items():
            record("surface", name, [tree.find_nearest(point)[3] or 0 for point in points.tolist()])
        skinned = posed_vertices(self._skeleton, self._skin, replace(pose, vertices=None))
        record("bones", self._rig.name, np.linalg.norm(skinned - pose.vertices, axis=1))

    def report_findings(self, report: Report) -> None:
        worst: dict[str, float] = {}
        for deviation in self.deviations.values():
            worst[deviation.kind] = max(worst.get(deviation.kind, 0), deviation.fraction)
            if deviation.fraction > _NOTICEABLE and deviation.kind in _ADVICE:
                fraction = f"{deviation.fraction:.1%} of the animal's length"
                warning = _ADVICE[deviation.kind].format(
                    name=deviation.name, fraction=fraction, pose=deviation.pose
                )
                report(Progress("Checking the rig", warning=warning))
        names = {"surface": "surface", "fur": "fur", "bones": "with bones alone"}
        if figures := ", ".join(f"{name} {worst[kind]:.2%}" for kind, name in names.items() if kind in worst):
            report(Progress("Checking the rig", note=f"the pet will miss, of the animal's length: {figures}"))


def check_rig(
    rig: bpy.types.Object,
    skeleton: Skeleton,
    skin: Skin,
    recipes: Sequence[CapturePose],
    evaluate: Callable[[CapturePose], Pose],
    report: Report,
) -> None:
    """`recipes` are from `choose_poses`: the first ones after the rest pose differ most from it."""
    check = RigCheck(rig, skeleton, skin)
    for recipe in recipes[1 : 1 + CHECKED_POSES]:
        check.measure(evaluate(recipe), recipe.label)
    check.report_findings(report)
