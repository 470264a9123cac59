"""The bone hierarchy that every skeleton in the project is built on."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """One or more trees of bones, in any order. A bone is its index.

    Nothing is cached here, because `vars()` of a `Skeleton` is serialised.
    """

    names: tuple[str, ...]
    parents: tuple[int, ...] | np.ndarray  # -1 for a root

    def children(self, bone: int) -> list[int]:
        """In index order. The children of -1 are the roots."""
        return [child for child, parent in enumerate(self.parents) if parent == bone]

    def leaves(self) -> list[int]:
        return sorted(set(range(len(self.parents))).difference(self.parents))

    def depth_first(self) -> list[int]:
        """Every bone, each followed by its descendants."""
        children: list[list[int]] = [[] for _ in range(len(self.parents) + 1)]
        for bone, parent in enumerate(self.parents):
            children[parent].append(bone)
        order, stack = [], children[-1][::-1]
        while stack:
            order.append(stack.pop())
            stack += reversed(children[order[-1]])
        return order

    def lineage(self, bone: int) -> list[int]:
        """From the root down to `bone`."""
        bones = []
        while bone >= 0:
            bones.append(bone)
            bone = int(self.parents[bone])
        return bones[::-1]

    def common_ancestor(self, *bones: int) -> int:
        """The last bone in all their lineages, or -1."""
        levels = zip(*map(self.lineage, bones), strict=False)
        return [-1, *(level[0] for level in levels if len(set(level)) == 1)][-1]

    def path(self, first: int, last: int) -> list[int]:
        """From one bone up to the common ancestor, if there is one, and down to the other."""
        shared = self.lineage(self.common_ancestor(first, last))
        up, down = (self.lineage(bone)[len(shared) :] for bone in (first, last))
        return [*up[::-1], *shared[-1:], *down]

    def descendant_matrix(self) -> np.ndarray:
        """(B, B): 1 where the column's bone is the row's bone or one of its descendants, else 0."""
        matrix = np.zeros((len(self.parents),) * 2)
        for bone in range(len(self.parents)):
            matrix[self.lineage(bone), bone] = 1
        return matrix

    def forward_kinematics(self, parent_from_bone: np.ndarray) -> np.ndarray:
        """World from bone, (..., B, N, N), for rotations (N = 3) or affine transforms (N = 4)."""
        world_from_bone = parent_from_bone.copy()
        for bone in self.depth_first():
            if (parent := self.parents[bone]) >= 0:
                world_from_bone[..., bone, :, :] = (
                    world_from_bone[..., parent, :, :] @ parent_from_bone[..., bone, :, :]
                )
        return world_from_bone


@dataclass(frozen=True, eq=False)
class Skeleton(Hierarchy):
    """A Blender armature in its rest pose."""

    parents: np.ndarray  # (B,) int32
    rest_from_rig: np.ndarray  # (4, 4): the armature object's matrix in rest space
    rig_from_bone: np.ndarray  # (B, 4, 4): the rest pose
