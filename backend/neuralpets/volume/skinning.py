"""Linear blend skinning, for poses that come without the mesh that Blender evaluated."""

import numpy as np

from neuralpets_addon.interchange.animal import Pose, Skeleton, Skin


def world_from_rest(skeleton: Skeleton, pose: Pose) -> np.ndarray:
    """(B + 1, 4, 4): each bone's motion, then that of the armature object."""
    moves = np.concatenate([pose.rig_from_bone @ np.linalg.inv(skeleton.rig_from_bone), np.eye(4)[None]])
    return pose.world_from_rig @ moves @ np.linalg.inv(skeleton.rest_from_rig)


def posed_vertices(skeleton: Skeleton, skin: Skin, pose: Pose) -> np.ndarray:
    if pose.vertices is not None:
        return pose.vertices
    moves = world_from_rest(skeleton, pose)[:, :3]
    blended = np.einsum("vk,vkij->vij", skin.bone_weights, moves[skin.bone_indices])
    blended += (1 - skin.bone_weights.sum(axis=1))[:, None, None] * moves[-1]
    return np.einsum("vij,vj->vi", blended[..., :3], skin.vertices) + blended[..., 3]
