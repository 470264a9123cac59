"""The order of a capture, how the animal is turned, and where the cameras stand."""

from dataclasses import dataclass

import numpy as np

from ..camera import Camera
from ..geometry.rotations import yaw
from .settings import CaptureSettings

_HALF_FRAME = 0.36  # tangent of half the field of view: a 50 mm lens
_FILL = (0.85, 1.1)  # the bounding sphere against the frame
_CLOSER = 1.4
_EYE_LEVEL = np.sin(np.radians([-10, 50]))
_EYE_LEVEL_DENSITY = 3.0
_PLASTIC = 1.324717957244746  # its powers step through the unit square with low discrepancy


@dataclass(frozen=True)
class PoseViews:
    """One pose and the views of it."""

    held_out: bool
    serial: int  # among the training poses, or among the held-out ones
    views: range  # numbered from the start of the round


def schedule(settings: CaptureSettings) -> list[PoseViews]:
    """Held-out poses come early, between training poses, so that any prefix can be trained and scored."""
    training = range(0, settings.views, settings.views_per_pose)
    order = [(serial, False, serial) for serial in range(len(training))]
    order += [(4 * serial + 1, True, serial) for serial in range(settings.held_out_views)]
    groups, first = [], 0
    for _, held_out, serial in sorted(order):
        count = 1 if held_out else min(settings.views_per_pose, settings.views - training[serial])
        groups.append(PoseViews(held_out, serial, range(first, first + count)))
        first += count
    return groups


def _axis_angle(axis: np.ndarray, angle: float) -> np.ndarray:
    cross = np.cross(np.eye(3), axis)
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross


def _box_centre(points: np.ndarray) -> np.ndarray:
    return (points.min(axis=0).astype(np.float64) + points.max(axis=0)) / 2


def turn_animal(
    serial: int, posed: np.ndarray, rest: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    """A rigid motion of the posed skin, and its heading. It stays above its rest position, on the floor."""
    heading = 0.0 if serial % 3 == 0 else random.uniform(0, 2 * np.pi)
    rotation = yaw(heading)
    tumbles = serial % 8 == 5
    if tumbles:
        about = random.uniform(0, 2 * np.pi)
        rotation = rotation @ _axis_angle(
            np.array([np.cos(about), np.sin(about), 0]), random.uniform(0.5, np.pi)
        )
    turned = posed @ rotation.T
    motion = np.eye(4)
    motion[:3, :3] = rotation
    motion[:2, 3] = (_box_centre(rest) - _box_centre(turned))[:2]
    penetration = rest[:, 2].min() - turned[:, 2].min()
    motion[2, 3] = penetration if tumbles or penetration > 0.1 * np.ptp(rest[:, 2]) else 0
    return motion, heading


def centre_animal(posed: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """The translation that puts the posed skin at its rest position, where fixed cameras look."""
    motion = np.eye(4)
    motion[:3, 3] = *(_box_centre(rest) - _box_centre(posed))[:2], rest[:, 2].min() - posed[:, 2].min()
    return motion


def view_direction(index: int, seed: int, heading: float = 0.0) -> np.ndarray:
    """From the animal to the camera. Any run of indices covers the sphere, most densely at eye level."""
    around, up = (np.random.default_rng(seed).random(2) + index / _PLASTIC ** np.array([2, 1])) % 1
    heights = np.array([-1, *_EYE_LEVEL, 1])
    cumulative = np.r_[0, (np.diff(heights) * (1, _EYE_LEVEL_DENSITY, 1)).cumsum()]
    height = np.interp(up, cumulative / cumulative[-1], heights).clip(-0.9999, 0.9999)
    azimuth, level = 2 * np.pi * around + heading, np.sqrt(1 - height**2)
    return np.array([level * np.cos(azimuth), level * np.sin(azimuth), height])


def bounding_sphere(vertices: np.ndarray) -> tuple[np.ndarray, float]:
    centre = _box_centre(vertices)
    return centre, float(np.linalg.norm(vertices - centre, axis=1).max())


def frame_animal(
    vertices: np.ndarray,
    fur_length: float,
    direction: np.ndarray,
    size: int,
    random: np.random.Generator,
    close_on: np.ndarray | None = None,
) -> Camera:
    """An upright camera that frames the whole animal, or a closer one aimed near the point `close_on`."""
    aim, radius = bounding_sphere(vertices)
    radius += fur_length / 2
    distance = radius / np.sin(np.arctan(_HALF_FRAME * random.uniform(*_FILL)))
    if close_on is not None:
        aim, distance = aim + 0.6 * (close_on - aim), distance / _CLOSER
    right = np.cross([0, 0, 1], direction)
    right /= np.linalg.norm(right)
    world_from_camera = np.eye(4)
    world_from_camera[:3] = np.c_[right, np.cross(right, direction), -direction, aim + distance * direction]
    focal = size / 2 / _HALF_FRAME
    return Camera(world_from_camera, size, size, (focal, focal), (size / 2, size / 2), near=radius / 50)


def pixel_bounds(camera: Camera, vertices: np.ndarray, margin: float) -> tuple[int, int, int, int]:
    """Left, top, right and bottom of the pixels that anything within `margin` of the vertices can touch."""
    pixels, depths = camera.project(vertices)
    spread = (1.2 * camera.focal[0] * margin / np.maximum(depths - margin, 1e-12) + 4)[:, None]
    limits = (camera.width, camera.height)
    left, top = np.floor((pixels - spread).min(axis=0)).clip(0, limits).astype(int).tolist()
    right, bottom = np.ceil((pixels + spread).max(axis=0)).clip(0, limits).astype(int).tolist()
    return left, top, right, bottom
