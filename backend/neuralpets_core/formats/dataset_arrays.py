"""The animal's records as checked .npz files, and a camera as checked JSON.

Readers raise one of `CORRUPTION_ERRORS` for a bad file; the caller knows what remedy to name.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..animal import Pose, Skeleton, Skin, SkinPart, Strands
from ..camera import Camera
from ..limits import MAX_BONES, MAX_FRAME_SIZE, MAX_VERTICES
from .archives import checked, load_arrays, require, save_arrays


def _within(indices: np.ndarray, minimum: int, count: int) -> bool:
    return bool(((indices >= minimum) & (indices < count)).all())


def rig_arrays(skeleton: Skeleton, parts: Sequence[SkinPart]) -> dict[str, Any]:
    """The arrays that identify a rig, as a dataset and a pet both store it."""
    return {
        "bone_names": np.array(skeleton.names),
        "bone_parents": skeleton.parents,
        "rest_from_rig": skeleton.rest_from_rig,
        "rig_from_bone": skeleton.rig_from_bone,
        "part_names": np.array([part.name for part in parts]),
        "part_vertex_counts": np.array([part.vertex_count for part in parts], np.int32),
    }


def skin_arrays(skin: Skin) -> dict[str, np.ndarray]:
    """All but its parts, which `rig_arrays` holds."""
    return {name: getattr(skin, name) for name in ("vertices", "triangles", "bone_indices", "bone_weights")}


def save_animal(path: Path, skeleton: Skeleton, skin: Skin, strands: Strands) -> None:
    save_arrays(
        path,
        **rig_arrays(skeleton, skin.parts),
        **skin_arrays(skin),
        strand_points=strands.points,
        strand_radii=strands.radii,
    )


def load_animal(path: Path) -> tuple[Skeleton, Skin, Strands]:
    arrays = load_arrays(path)
    skeleton = skeleton_from(arrays)
    points = checked(arrays, "strand_points", np.float32, None, None, 3)
    radii = checked(arrays, "strand_radii", np.float32, *points.shape[:2])
    require(points.shape[1] >= 2 and (radii >= 0).all(), "the strands are malformed")
    return skeleton, skin_from(arrays, len(skeleton.names)), Strands(points, radii)


def skeleton_from(arrays: Mapping[str, np.ndarray]) -> Skeleton:
    stored = checked(arrays, "bone_names", np.str_, None)
    require(len(stored) <= MAX_BONES, f"it has more than {MAX_BONES:,} bones")
    names = tuple(stored.tolist())
    parents = checked(arrays, "bone_parents", np.int32, len(names))
    require(names and len(set(names)) == len(names), "bone names are missing or repeated")
    require(_within(parents, -1, len(names)), "a bone's parent does not exist")
    ancestors = np.append(parents, -1)
    for _ in range(len(names).bit_length()):
        ancestors = ancestors[ancestors]
    require((ancestors == -1).all(), "the bones' parents form a loop")
    rest_from_rig = checked(arrays, "rest_from_rig", np.float64, 4, 4)
    rig_from_bone = checked(arrays, "rig_from_bone", np.float64, len(names), 4, 4)
    require(np.linalg.det(rest_from_rig @ rig_from_bone).all(), "a rest matrix is singular")
    return Skeleton(names, parents, rest_from_rig, rig_from_bone)


def parts_from(arrays: Mapping[str, np.ndarray]) -> tuple[SkinPart, ...]:
    names = checked(arrays, "part_names", np.str_, None).tolist()
    counts = checked(arrays, "part_vertex_counts", np.int32, len(names)).tolist()
    require(counts and min(counts) > 0, "the skin is empty")
    require(sum(counts) <= MAX_VERTICES, f"the skin has more than {MAX_VERTICES:,} vertices")
    return tuple(map(SkinPart, names, counts))


def skin_from(arrays: Mapping[str, np.ndarray], bones: int) -> Skin:
    parts = parts_from(arrays)
    vertices = checked(arrays, "vertices", np.float32, sum(part.vertex_count for part in parts), 3)
    triangles = checked(arrays, "triangles", np.int32, None, 3)
    indices = checked(arrays, "bone_indices", np.int32, len(vertices), None)
    weights = checked(arrays, "bone_weights", np.float32, *indices.shape)
    require(len(triangles) and weights.size, "the skin is empty")
    require(_within(triangles, 0, len(vertices)), "a triangle names a vertex that does not exist")
    require(_within(indices, 0, bones), "a weight names a bone that does not exist")
    require((weights >= 0).all() and (weights.sum(axis=1) < 1.001).all(), "the weights are out of range")
    return Skin(parts, vertices, triangles, indices, weights)


def _pose_arrays(pose: Pose) -> dict[str, np.ndarray]:
    return {name: array for name, array in vars(pose).items() if array is not None}


def save_pose(path: Path, pose: Pose) -> None:
    save_arrays(path, **_pose_arrays(pose))


def load_pose(path: Path, bones: int, vertices: int) -> Pose:
    return pose_from(load_arrays(path), bones, vertices)


def pose_from(
    arrays: Mapping[str, np.ndarray], bones: int | None = None, vertices: int | None = None
) -> Pose:
    return Pose(
        checked(arrays, "world_from_rig", np.float64, 4, 4),
        checked(arrays, "rig_from_bone", np.float64, bones, 4, 4),
        checked(arrays, "vertices", np.float32, vertices, 3) if "vertices" in arrays else None,
        checked(arrays, "past", np.float64, None, None, 4, 4) if "past" in arrays else None,
        checked(arrays, "swing", np.float64, 2) if "past" in arrays else None,
        checked(arrays, "hidden", bool, None) if "hidden" in arrays else None,
    )


def checked_pose(pose: Pose, skeleton: Skeleton, parts: Sequence[SkinPart]) -> Pose:
    """Raises ValueError for a pose that a file could not hold."""
    return pose_from(_pose_arrays(pose), len(skeleton.names), sum(part.vertex_count for part in parts))


def checked_camera(camera: Camera) -> Camera:
    """Raises ValueError for a camera that a file could not hold."""
    return camera_from_json(camera_to_json(camera))


def camera_to_json(camera: Camera) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in vars(camera).items()}


def camera_from_json(record: Mapping[str, Any], largest_side: int = MAX_FRAME_SIZE) -> Camera:
    world_from_camera = checked(record, "world_from_camera", np.float64, 4, 4)
    width, height = (int(checked(record, name, np.int64)) for name in ("width", "height"))
    focal, centre = (tuple(checked(record, name, np.float64, 2).tolist()) for name in ("focal", "centre"))
    rotation = world_from_camera[:3, :3]
    require(np.allclose(rotation.T @ rotation, np.eye(3), atol=1e-3), "the camera's matrix is not rigid")
    require(min(width, height, *focal) > 0, "the camera is malformed")
    require(max(width, height) <= largest_side, f"{width} x {height} is over {largest_side} pixels a side")
    orthographic, near = bool(checked(record, "orthographic", bool)), float(checked(record, "near", float))
    return Camera(world_from_camera, width, height, focal, centre, orthographic, near)
