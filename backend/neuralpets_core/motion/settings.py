"""The options for animating an armature."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from .bones import RigMap


@dataclass(frozen=True)
class MotionSettings:
    controller: str | None = None  # a .motion file; None for the built-in one
    action: str = "Pet Motion"
    use_scene: bool = True  # walk on and round the scene's meshes
    ignore: Sequence[str] = ()  # objects that are neither ground nor obstacle
    real_height: float | None = None  # of the hips, in metres; None takes it from the rig
    seed: int = 0
    rig_map: RigMap = field(default_factory=dict)
