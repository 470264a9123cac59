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
    species: str | None = None  # a key of `species.SPECIES`; None chooses by the rig's proportions
    energy: float = 0.5  # from 0, tired, to 1, lively
    crouch: float = 0.0  # from 0, upright, to 1, stalking
    face: bool = True  # move the ears, jaw and eyelids
