"""A skeleton in a standing pose, as plain arrays, and the map of which bones play which part."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..errors import PetError
from ..skeleton import Hierarchy
from .figure import LEG_NAMES

PARTS = ("spine", "neck", "tail", *LEG_NAMES)

# The first and last bone of each part: hips to chest, neck to head, base to tip, upper leg to paw.
RigMap = dict[str, tuple[str, str]]


@dataclass(frozen=True, eq=False)
class Bones(Hierarchy):
    """In world space, Z up. Parents come before their children."""

    parents: tuple[int, ...]
    heads: np.ndarray  # (B, 3)
    tips: np.ndarray  # (B, 3): the far end of each bone
    deforming: np.ndarray  # (B,) bool: part of the body, rather than a handle or an end marker
    skin: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))  # (V, 3)
    skin_bones: np.ndarray = field(default_factory=lambda: np.empty((0, 1), int))  # (V, K), heaviest first
    skin_weights: np.ndarray = field(default_factory=lambda: np.empty((0, 1)))  # (V, K)

    @cached_property
    def deform_children(self) -> list[list[int]]:
        """The children of each bone that deform, or lead to a bone that does."""
        useful = self.deforming.copy()
        children: list[list[int]] = [[] for _ in self.names]
        for bone in reversed(range(len(self.names))):
            if useful[bone] and (parent := self.parents[bone]) >= 0:
                useful[parent] = True
                children[parent].insert(0, bone)
        return children

    @cached_property
    def deform_leaves(self) -> list[int]:
        return [
            bone for bone in range(len(self.names)) if self.deforming[bone] and not self.deform_children[bone]
        ]

    @cached_property
    def floor(self) -> float:
        points = (
            self.skin
            if len(self.skin)
            else np.concatenate([self.heads[self.deforming], self.tips[self.deform_leaves]])
        )
        return float(points[:, 2].min())

    def index(self, name: str) -> int:
        if name not in self.names:
            raise PetError(
                f'The map names the bone "{name}", which the rig lacks or which cannot be driven. '
                "Correct the map, or detect it again."
            )
        return self.names.index(name)

    def below(self, bone: int) -> list[int]:
        """`bone` and its deforming descendants."""
        found = [bone]
        for each in found:
            found += self.deform_children[each]
        return found

    def skin_of(self, bones: list[int]) -> np.ndarray:
        return self.skin[np.isin(self.skin_bones[:, 0], bones)]

    def transformed(self, rotation: np.ndarray, origin: np.ndarray) -> "Bones":
        """Seen from a frame whose axes are the columns of `rotation`."""
        heads, tips, skin = ((points - origin) @ rotation for points in (self.heads, self.tips, self.skin))
        return replace(self, heads=heads, tips=tips, skin=skin)
