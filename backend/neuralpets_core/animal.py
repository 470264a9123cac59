"""An animal as plain arrays. "Rest space" is the world, with the armature in its rest pose."""

from dataclasses import dataclass, replace

import numpy as np

from .skeleton import Skeleton as Skeleton


@dataclass(frozen=True)
class SkinPart:
    """One Blender object's run of consecutive vertices in the skin."""

    name: str
    vertex_count: int


@dataclass(frozen=True, eq=False)
class Skin:
    """Every mesh that the armature moves, as the viewport evaluates it, joined and not welded."""

    parts: tuple[SkinPart, ...]
    vertices: np.ndarray  # (V, 3) float32, rest space
    triangles: np.ndarray  # (T, 3) int32
    bone_indices: np.ndarray  # (V, K) int32
    bone_weights: np.ndarray  # (V, K) float32; a row's remainder to 1 follows the armature object


@dataclass(frozen=True, eq=False)
class Strands:
    """The fur that Cycles renders, or an even subset of it with radii widened to cover as much."""

    points: np.ndarray  # (S, P, 3) float32, rest space, root first; S may be 0
    radii: np.ndarray  # (S, P) float32


@dataclass(frozen=True, eq=False)
class Pose:
    """Where the animal is. With `vertices`, a pet follows whatever deforms the mesh, not just bones."""

    world_from_rig: np.ndarray  # (4, 4)
    rig_from_bone: np.ndarray  # (B, 4, 4), in the skeleton's order
    vertices: np.ndarray | None = None  # (V, 3) float32, world space, in the skin's order
    # For a pet with hair dynamics; `history.with_past` sets them.
    past: np.ndarray | None = None  # (steps, carriers, 4, 4): world from bone
    swing: np.ndarray | None = None  # how far into the last step the pose is, and the strength
    # (skin parts + fur parts,) bool: those that are left out. A pet without strands draws them all.
    hidden: np.ndarray | None = None


def moved_pose(pose: Pose, world_from_source: np.ndarray) -> Pose:
    """The pose of an instance."""
    matrix = world_from_source.astype(np.float32)
    return replace(
        pose,
        world_from_rig=world_from_source @ pose.world_from_rig,
        vertices=None if pose.vertices is None else pose.vertices @ matrix[:3, :3].T + matrix[:3, 3],
        past=None if pose.past is None else world_from_source @ pose.past,
    )


def world_from_rest(skeleton: Skeleton, pose: Pose) -> np.ndarray:
    """(B + 1, 4, 4): each bone's motion, then that of the armature object."""
    transforms = np.concatenate([pose.rig_from_bone @ np.linalg.inv(skeleton.rig_from_bone), np.eye(4)[None]])
    return pose.world_from_rig @ transforms @ np.linalg.inv(skeleton.rest_from_rig)


def posed_vertices(skeleton: Skeleton, skin: Skin, pose: Pose) -> np.ndarray:
    """The pose's own vertices, or else those from linear blend skinning."""
    if pose.vertices is not None:
        return pose.vertices
    transforms = world_from_rest(skeleton, pose)[:, :3]
    blended = np.einsum("vk,vkij->vij", skin.bone_weights, transforms[skin.bone_indices])
    blended += (1 - skin.bone_weights.sum(axis=1))[:, None, None] * transforms[-1]
    return np.einsum("vij,vj->vi", blended[..., :3], skin.vertices) + blended[..., 3]
