"""Which of the animal's past a frame's hair depends on.

Hair motion dies away, so each frame is simulated from rest over the last 32 to 64 steps. The range depends
on the time alone, so scrubbing to a frame gives the same picture as playing to it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..animal import Pose
from ..formats.archives import checked, require

WINDOW = 32  # steps between the starts of two runs; each run is used from half that age to twice it
LEAD = 2  # steps before a run's start, which give it its first motions
MAX_CARRIERS = 4


@dataclass(frozen=True)
class Carriers:
    """The part of a pet's header that says what moves its hair."""

    rate: float  # steps a second
    bones: tuple[int, ...]

    @classmethod
    def of(cls, record: Mapping[str, Any], bone_count: int) -> "Carriers | None":
        if "dynamics" not in record:
            return None
        rate, bones = (
            checked(record["dynamics"], "rate", float),
            checked(record["dynamics"], "bones", np.int64, None),
        )
        require(1 <= rate <= 1000 and 0 < len(bones) <= MAX_CARRIERS, "its dynamics are malformed")
        require(0 <= bones.min() <= bones.max() < bone_count, "a bone of its dynamics does not exist")
        return cls(float(rate), tuple(bones.tolist()))

    def in_world(self, world_from_rig: np.ndarray, rig_from_bone: np.ndarray) -> np.ndarray:
        """(..., carriers, 4, 4)."""
        return world_from_rig[..., None, :, :] @ rig_from_bone[..., self.bones, :, :]


def steps_needed(step: float) -> range:
    return range((math.floor(step) // WINDOW - 1) * WINDOW - LEAD, math.floor(step) + 2)


def with_past(
    pose: Pose, step: float, carriers_at: Callable[[int], np.ndarray], strength: float = 1.0
) -> Pose:
    steps = steps_needed(step)
    past = np.array([carriers_at(each) for each in steps], np.float64)
    return replace(pose, past=past, swing=np.array([step % 1, strength]))
