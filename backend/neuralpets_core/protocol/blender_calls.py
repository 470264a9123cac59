"""The add-on functions that the backend calls in a child Blender, as typed signatures.

Each has an implementation of the same name and signature in the add-on's module that it names. An
implementation may add a last parameter `report`, whose progress reaches the backend.
"""

# Declarations have no body.
# mypy: disable-error-code="empty-body"

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, get_type_hints

import numpy as np

from ..animal import Pose, Skeleton, Skin, SkinPart
from ..appearance import Appearance, FurPart
from ..blur import Aperture, Shutter
from ..camera import Camera
from ..capture.settings import CaptureSettings
from ..dynamics.history import Carriers
from ..groom.style import Style
from ..lighting import Lighting
from ..motion.bones import RigMap
from ..motion.settings import MotionSettings
from .lighting_updates import LightingUpdate

REPLY_MARK = "@neuralpets "  # sets replies apart from what Blender prints as it starts

P = ParamSpec("P")
R = TypeVar("R")


class BlenderCall(Generic[P, R]):
    def __init__(self, module: str, declaration: Callable[P, R]) -> None:
        self.module, self.name = module, declaration.__name__
        self.signature = inspect.signature(declaration)
        self.parameter_types = get_type_hints(declaration)
        self.result_type = self.parameter_types.pop("return")


CALLS: dict[str, BlenderCall[..., Any]] = {}


def _implemented_in(module: str) -> Callable[[Callable[P, R]], BlenderCall[P, R]]:
    def declare(declaration: Callable[P, R]) -> BlenderCall[P, R]:
        call = BlenderCall(module, declaration)
        CALLS[call.name] = call
        return call

    return declare


@dataclass(frozen=True)
class ShotInfo:
    frames: range
    fps: float
    armature: str
    filter_width: float  # of the Blackman-Harris filter that blurs as much as the scene's


@dataclass(frozen=True, eq=False)
class OccurrenceState:
    """The animal itself or one instance of it, in a frame that shows it."""

    world_from_source: np.ndarray | None  # (4, 4); None for the animal itself
    hidden: np.ndarray | None  # as `Pose.hidden`
    lighting: LightingUpdate | None  # what has changed since the occurrence read before
    path: np.ndarray | None = None  # `world_from_source` at each time of the shutter


@dataclass(frozen=True, eq=False)
class FrameState:
    """All that one pet's frame depends on."""

    camera: Camera
    far: float  # the camera's far clipping distance
    pose: Pose
    occurrences: tuple[OccurrenceState, ...]
    aperture: Aperture | None
    shutter: Shutter | None


@dataclass(frozen=True)
class StereoSettings:
    interocular_distance: float
    convergence_distance: float


@dataclass(frozen=True, eq=False)
class BasisPose:
    """The `matrix_basis` (4, 4) of an armature object and of its bones."""

    rig: np.ndarray
    bones: dict[str, np.ndarray]


@dataclass(frozen=True)
class ReferenceInfo:
    frame: int  # the scene's current one
    samples: int


@dataclass(frozen=True)
class CompositeInfo:
    frames: range
    filter_width: float  # of the render's pixel filter


@dataclass(frozen=True, eq=False)
class CardImage:
    """The part of a frame that a pet covers."""

    corner: tuple[int, int]  # its left and top in the frame, in pixels
    rgba: np.ndarray  # (H, W, 4), scene-linear, premultiplied, top row first
    depth: np.ndarray  # (H, W), with a value at every pixel


@dataclass(frozen=True, eq=False)
class CyclesSample:
    """One small picture of the posed animal, and all that a pet needs to draw the same."""

    rgba: np.ndarray  # (H, W, 4), scene-linear, premultiplied, top row first
    camera: Camera
    pose: Pose
    lighting: Lighting
    filter_width: float


@dataclass(frozen=True, eq=False)
class ModelContents:
    skeleton: Skeleton
    skin: Skin
    appearance: Appearance
    lighting: Lighting  # the file's own, as if it came from far away
    sample: CyclesSample | None = None


@dataclass(frozen=True)
class GrownCoat:
    object: str
    strands: int
    style: Style


@dataclass(frozen=True)
class BakedAction:
    armature: str
    action: str
    frame_start: int
    frame_end: int
    fps: float
    species: str | None = None  # None for a recorded take
    loop_speed: float | None = None  # scene units a second at which a loop has to be moved


@dataclass(frozen=True, eq=False)
class ActionLandmarks:
    """Landmark positions (frames, landmarks, 3) in scene units, over a floor at zero."""

    names: list[str]
    rest: np.ndarray  # one frame
    clips: list[np.ndarray]  # one for each name
    metres_per_unit: float
    rotations: list[np.ndarray]  # (frames, 7, 3) for each clip


@dataclass(frozen=True, eq=False)
class FittedAnimal:
    bones: tuple[str, ...]
    parents: tuple[int, ...]
    points: np.ndarray  # the vertices, then the bones' heads, their tips, and the landmarks
    weights: np.ndarray  # (vertices, bones)
    polygons: np.ndarray  # vertex indices; a triangle repeats one
    uv: np.ndarray  # for each entry of `polygons`


@_implemented_in("scene.about")
def describe_blender() -> str:
    """The version and the executable's path."""


@_implemented_in("demo.scene")
def build_demo(path: Path, strands: int = 60_000, mane: bool = False) -> None:
    """Save the demo scene."""


@_implemented_in("demo.shot")
def build_demo_shot(model: Path, path: Path, allow_scripts: bool = False) -> None:
    """Save the demo scene again, with the sun moving and the camera going close."""


@_implemented_in("capture.instant")
def read_model(
    model: Path, settings: CaptureSettings, with_rig_check: bool, with_sample: bool = False
) -> ModelContents:
    """What an instant pet is made of."""


@_implemented_in("capture.run")
def capture_model(
    model: Path, folder: Path, settings: CaptureSettings, extra_poses: Sequence[Mapping[str, np.ndarray]] = ()
) -> None:
    """Render a dataset. An extra pose maps bone names to `matrix_basis`."""


@_implemented_in("scene.shot")
def open_shot(
    path: Path,
    skeleton: Skeleton,
    parts: Sequence[SkinPart],
    armature: str | None,
    allow_scripts: bool,
    carriers: Carriers | None,
    scene_light: bool = False,
    fur_parts: Sequence[FurPart] | None = None,
) -> ShotInfo:
    """Open the scene that the calls of `scene.shot` and `final.reference` work on."""


@_implemented_in("scene.shot")
def read_frame(frame: int) -> FrameState:
    """Go to a frame of the shot."""


@_implemented_in("scene.shot")
def read_stereo() -> StereoSettings:
    """The camera's stereoscopy at the frame last read."""


@_implemented_in("scene.shot")
def save_png(frame: int, rgba: np.ndarray, path: Path) -> None:
    """Write linear premultiplied pixels through the frame's view transform."""


@_implemented_in("scene.shot")
def render_cycles(frame: int, path: Path, samples: int | None) -> float:
    """Render into a .png or .exr. Returns the seconds that Cycles took."""


@_implemented_in("final.reference")
def isolate_animal(armature: str, pose: BasisPose | None) -> ReferenceInfo:
    """Hide all but the animal from the camera, and light it as a capture would."""


@_implemented_in("final.reference")
def set_reference_camera(camera: Camera) -> None:
    """Replace the shot's camera and output size."""


@_implemented_in("final.frames")
def open_composite(
    path: Path,
    pets: Sequence[tuple[Path, str | None]],
    output: str | None,
    exr: bool,
    shadow: str,
    allow_scripts: bool,
    scene_light: Sequence[bool] = (),
) -> CompositeInfo:
    """Open a scene in which pets replace their animals. `pets` pairs a file with its armature's name.

    `scene_light` says for each pet whether the scene's light is read for it.
    """


@_implemented_in("final.frames")
def composite_frame_path(frame: int) -> Path:
    """Where the scene's output settings put a frame."""


@_implemented_in("final.frames")
def read_composite_frame(frame: int) -> list[FrameState]:
    """Go to a frame. There is one state for each pet."""


@_implemented_in("final.frames")
def render_composite_frame(cards: Sequence[CardImage | None], path: Path) -> None:
    """Render the frame last read. A pet that is out of view has no card."""


@_implemented_in("groom.headless")
def groom_file(
    model: Path,
    output: Path,
    preset: str | None,
    changes: dict[str, float],
    strands: int | None,
    objects: list[str],
    bald: list[str],
    smooth: bool,
    armature: str | None,
    allow_scripts: bool,
) -> list[GrownCoat]:
    """Save `model` with fur. `changes` are fields of `Style`, with the length as a fraction of the body's."""


@_implemented_in("motion.animate")
def animate_file(
    model: Path,
    commands: str,
    output: Path,
    settings: MotionSettings,
    armature: str | None = None,
    allow_scripts: bool = False,
    performance: Path | None = None,
    loop: str | None = None,
) -> BakedAction:
    """Save `model` with a new action. A `performance` (a saved clip) or a `loop` replaces the commands."""


@_implemented_in("motion.actions")
def export_actions(
    model: Path,
    names: list[str] | None,
    rig_map: RigMap,
    armature: str | None = None,
    allow_scripts: bool = False,
) -> ActionLandmarks:
    """The named actions of a model, or all of them."""


@_implemented_in("photos.model")
def save_animal(animal: FittedAnimal, texture: Path, output: Path) -> None:
    """Save a .blend with the animal rigged and textured."""
