"""Linear blend skinning, for poses that come without the mesh that Blender evaluated."""

import numpy as np

from neuralpets_addon.interchange.animal import Pose, Skeleton, Skin, world_from_rest


def posed_vertices(skeleton: Skeleton, skin: Skin, pose: Pose) -> np.ndarray:
    if pose.vertices is not None:
        return pose.vertices
    moves = world_from_rest(skeleton, pose)[:, :3]
    blended = np.einsum("vk,vkij->vij", skin.bone_weights, moves[skin.bone_indices])
    blended += (1 - skin.bone_weights.sum(axis=1))[:, None, None] * moves[-1]
    return np.einsum("vij,vj->vi", blended[..., :3], skin.vertices) + blended[..., 3]
