"""A skeleton in a standing pose, as plain arrays, and the map of which bones play which part."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..errors import PetError
from .figure import LEG_NAMES

PARTS = ("spine", "neck", "tail", *LEG_NAMES)

# The first and last bone of each part: hips to chest, neck to head, base to tip, upper leg to paw.
RigMap = dict[str, tuple[str, str]]


@dataclass(frozen=True, eq=False)
class Bones:
    """In world space, Z up. Parents come before their children."""

    names: tuple[str, ...]
    parents: tuple[int, ...]  # -1 for a root
    heads: np.ndarray  # (B, 3)
    tips: np.ndarray  # (B, 3): the far end of each bone
    solid: np.ndarray  # (B,) bool: part of the body, rather than a handle or an end marker
    skin: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))  # (V, 3)
    skin_bones: np.ndarray = field(default_factory=lambda: np.empty((0, 1), int))  # (V, K), heaviest first
    skin_weights: np.ndarray = field(default_factory=lambda: np.empty((0, 1)))  # (V, K)

    @cached_property
    def children(self) -> list[list[int]]:
        """Those that are solid or lead to a solid bone."""
        useful = self.solid.copy()
        children: list[list[int]] = [[] for _ in self.names]
        for bone in reversed(range(len(self.names))):
            if useful[bone] and (parent := self.parents[bone]) >= 0:
                useful[parent] = True
                children[parent].insert(0, bone)
        return children

    @cached_property
    def leaves(self) -> list[int]:
        return [bone for bone in range(len(self.names)) if self.solid[bone] and not self.children[bone]]

    @cached_property
    def floor(self) -> float:
        points = (
            self.skin if len(self.skin) else np.concatenate([self.heads[self.solid], self.tips[self.leaves]])
        )
        return float(points[:, 2].min())

    def index(self, name: str) -> int:
        if name not in self.names:
            raise PetError(
                f'The map names the bone "{name}", which the rig lacks or which cannot be driven. '
                "Correct the map, or detect it again."
            )
        return self.names.index(name)

    def lineage(self, bone: int) -> list[int]:
        """From the root down to `bone`."""
        line = []
        while bone >= 0:
            line.append(bone)
            bone = self.parents[bone]
        return line[::-1]

    def common_ancestor(self, *bones: int) -> int:
        """The last bone in all their lineages, or -1."""
        shared = set.intersection(*(set(self.lineage(bone)) for bone in bones))
        return max(shared, default=-1)

    def path(self, first: int, last: int) -> list[int]:
        """The bones from one to the other, up the tree and down again if need be."""
        fork = self.common_ancestor(first, last)
        up = [bone for bone in self.lineage(first) if bone > fork]
        return [
            *up[::-1],
            *([fork] if fork >= 0 else []),
            *(bone for bone in self.lineage(last) if bone > fork),
        ]

    def below(self, bone: int) -> list[int]:
        """`bone` and all that hang from it."""
        found = [bone]
        for each in found:
            found += self.children[each]
        return found

    def flesh(self, bones: list[int]) -> np.ndarray:
        return self.skin[np.isin(self.skin_bones[:, 0], bones)]

    def transformed(self, rotation: np.ndarray, origin: np.ndarray) -> "Bones":
        """Seen from a frame whose axes are the columns of `rotation`."""
        heads, tips, skin = ((points - origin) @ rotation for points in (self.heads, self.tips, self.skin))
        return replace(self, heads=heads, tips=tips, skin=skin)
