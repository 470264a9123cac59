"""What a capture is asked to do."""

import math
from dataclasses import dataclass, replace

from ..errors import PetError
from ..limits import MAX_VIEW_SIZE, MAX_VIEWS

_LIMITS = {
    "views": (1, MAX_VIEWS),
    "held_out_views": (0, 1_000),
    "size": (16, MAX_VIEW_SIZE),
    "samples": (1, 65_536),
    "held_out_samples": (1, 65_536),
    "views_per_pose": (1, 1_000),
    "seed": (0, 2**31 - 1),
}


@dataclass(frozen=True)
class CaptureSettings:
    views: int = 160  # for training; the held-out views are additional
    held_out_views: int = 4
    size: int = 512  # pixels along each side
    samples: int = 4
    held_out_samples: int = 32
    views_per_pose: int = 2  # Cycles builds its ray-tracing tree once a pose
    seed: int = 0
    actions: tuple[str, ...] | None = None  # None takes every action that moves the armature
    armature: str | None = None
    allow_scripts: bool = False
    allow_missing_files: bool = False
    seconds: float | None = None  # end early once this much time is spent, over all runs
    extend: bool = False  # add these views to a finished dataset
    dynamics: bool = False  # capture sequences, with the long hair in motion
    hair: tuple[str, ...] | None = None  # the objects whose hair moves; None finds them
    hair_stiffness: float = 1.8  # natural frequency of Hair Curves, in hertz
    hold_out: tuple[str, ...] | None = None  # actions that are captured for scoring only
    fixed_cameras: bool = False  # all poses face one way, and share the same `views_per_pose` cameras
    shard: tuple[int, int] | None = None  # (I, N): every Nth pose from the Ith; 0 and N are the same
    varied_lights: bool = False  # light every second training view at random

    def __post_init__(self) -> None:
        for name, (minimum, maximum) in _LIMITS.items():
            value = getattr(self, name)
            if not isinstance(value, int) or not minimum <= value <= maximum:
                label = name.replace("_", "-")
                raise PetError(f"Cannot capture with --{label} {value}. Choose from {minimum} to {maximum}.")
        if self.seconds is not None and not 0 < self.seconds < math.inf:
            raise PetError(f"Cannot capture in {self.seconds} seconds. Give a time above zero.")
        if self.dynamics and (self.extend or self.seconds):
            raise PetError(
                "A capture with --dynamics cannot take --extend or --time. Choose its --views instead."
            )
        if self.dynamics and self.fixed_cameras:
            raise PetError("A capture with --dynamics has a layout of its own. Leave out --layout.")
        if self.shard and not (0 <= self.shard[0] <= self.shard[1] and 1 <= self.shard[1] <= MAX_VIEWS):
            raise PetError(f"There is no shard {self.shard[0]}/{self.shard[1]}. Give one such as 1/4.")
        if self.shard and (self.extend or self.seconds or self.dynamics):
            raise PetError("A capture in shards cannot take --extend, --time or --dynamics.")
        if not 0.5 <= self.hair_stiffness <= 8:
            raise PetError(
                f"Cannot capture with --hair-stiffness {self.hair_stiffness}. Choose from 0.5 to 8."
            )
        if self.dynamics or self.fixed_cameras:  # what reads these datasets knows only one light
            object.__setattr__(self, "varied_lights", False)
        for name in ("actions", "hair", "hold_out", "shard"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, tuple(getattr(self, name)))  # callers may pass a list

    def render_choices(self) -> dict[str, int]:
        """The numbers that decide what is rendered. A capture is resumed only with the same ones."""
        choices = {name: getattr(self, name) for name in _LIMITS}
        return choices | {name: 1 for name in ("fixed_cameras", "varied_lights") if getattr(self, name)}


_VARIED = CaptureSettings(views_per_pose=4, held_out_views=2, held_out_samples=16, varied_lights=True)
CAPTURE_PRESETS = {
    "draft": replace(_VARIED, views=24, size=256),
    "standard": replace(_VARIED, views=56),
    "final": replace(_VARIED, views=240, held_out_views=4, samples=6, held_out_samples=32),
}
# A volume pet learns the animal's shape from the views too, so it needs more of them, all in one light.
VOLUME_CAPTURE_PRESETS = {
    "draft": CaptureSettings(views=48, held_out_views=2, size=256, samples=4, held_out_samples=16),
    "standard": CaptureSettings(),
    "final": CaptureSettings(views=480, held_out_views=8, samples=6),
}
