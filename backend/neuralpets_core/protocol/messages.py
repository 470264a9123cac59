"""The JSON messages between the add-on and `neuralpets serve`. See docs/reference/messages.md."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_origin

import numpy as np

from ..camera import Camera
from ..formats.archives import require
from ..formats.dataset_arrays import camera_from_json
from .shared_memory import Slot

PROTOCOL = 1
_MAX_CAMERAS = 8
KEPT_LIGHTINGS = 16  # the backend keeps the lightings, and the surroundings, that were last named


@dataclass(frozen=True)
class Ready:
    """The backend's first line."""

    protocol: int
    device: str


@dataclass(frozen=True)
class Draw:
    """One pet in one pose, seen by one camera or more. The next is sent only after the answer."""

    pet: str
    pose_id: int  # equal for equal poses, which the backend then warps only once
    cameras: list[Camera]
    antialias: bool
    arrays: dict[str, Slot]  # the fields of a Pose, and the lighting's arrays
    lighting_id: int = 0  # equal for equal lightings; 0 for the light that the pet was made in
    surroundings_id: int = 0  # likewise. Surroundings that the backend has kept need not be sent.


@dataclass(frozen=True)
class Drawn:
    corners: list[tuple[int, int]]  # for each camera, the left and top of the part that the pet covers
    middles: list[float]  # for each camera, the pet's mean depth
    arrays: dict[str, Slot]  # "rgba0", "depth0", "rgba1", ...: those parts
    voxel: float  # the voxel size in world units, which limits the precision of the depths
    seconds: float
    pixel_seconds: float  # the part of `seconds` that grows with the number of pixels


@dataclass(frozen=True)
class Refused:
    reason: str  # the cause and the remedy


Message = Ready | Draw | Drawn | Refused
_KINDS = {kind.__name__: kind for kind in (Ready, Draw, Drawn, Refused)}


def _to_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else vars(value)


def encode(message: Message) -> bytes:
    """A field at its default is left out, so a backend from before that field accepts the message."""
    defaults = {name: value for name, value in vars(type(message)).items() if name in vars(message)}
    fields = {name: value for name, value in vars(message).items() if (name, value) not in defaults.items()}
    return json.dumps({"kind": type(message).__name__} | fields, default=_to_json).encode() + b"\n"


def decode(line: bytes) -> Message:
    """Raises ValueError for a line that is no message."""
    try:
        fields = json.loads(line)
        kind = _KINDS[fields.pop("kind")]
        if "arrays" in fields:
            fields["arrays"] = {
                name: Slot(int(slot["offset"]), tuple(map(int, slot["shape"])), slot["dtype"])
                for name, slot in fields["arrays"].items()
            }
        if "cameras" in fields:
            require(len(fields["cameras"]) <= _MAX_CAMERAS, f"more than {_MAX_CAMERAS} cameras")
            fields["cameras"] = [camera_from_json(camera) for camera in fields["cameras"]]
        for name, declared in kind.__annotations__.items():
            accepted: Any = (int, float) if declared is float else get_origin(declared) or declared
            value = (
                fields[name] if name in fields else getattr(kind, name)
            )  # a field with a default may be absent
            require(isinstance(value, accepted), f"{name} is of the wrong type")
        return kind(**fields)
    except (TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise ValueError(f"not a message: {error!r}") from error


def file_stamp(path: Path) -> tuple[int, ...] | None:
    """Changes whenever the file does, which is how both sides notice a new pet. None if there is no file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino
