"""Depth of field and motion blur, as the cameras and poses whose pictures are averaged."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .animal import Pose
from .camera import Camera
from .geometry.vectors import unit

MAX_SAMPLES = 128
_UNSEEN_BLUR = 0.3  # pixels: a smaller radius, or half of a shorter path, is lost in the pixel filter
_MIN_LENS_SAMPLES = 8
_MAX_POINTS = 2000
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Aperture:
    """Cycles' thin lens."""

    radius: float  # in world units
    focus_distance: float
    blades: int = 0  # below 3, it is round
    rotation: float = 0.0
    ratio: float = 1.0  # its height over its width


@dataclass(frozen=True, eq=False)
class Shutter:
    """The camera and the pose at evenly spaced times, from the shutter's opening to its closing."""

    cameras: tuple[Camera, ...]
    poses: tuple[Pose, ...]
    openness: np.ndarray  # (N,): the weights of N equal parts of that time


def blur_samples(
    camera: Camera, pose: Pose, aperture: Aperture | None, shutter: Shutter | None
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Times (N,) from 0 to 1, and points (N, 2) on the lens. Either is None if its blur cannot be seen."""
    radius = _defocus_pixels(camera, pose, aperture) if aperture else 0.0
    length = _motion_pixels(shutter) if shutter else 0.0
    # Neighbouring samples lie about a pixel apart, which the pixel filter joins.
    for_lens = _MIN_LENS_SAMPLES + 2 * radius**2 if radius > _UNSEEN_BLUR else 0
    for_time = 2 + length if length > 2 * _UNSEEN_BLUR else 0
    count = math.ceil(min(for_lens + for_time * (1 + radius if for_lens else 1), MAX_SAMPLES))
    strata, times, points = (np.arange(count) + 0.5) / max(count, 1), None, None
    if shutter and for_time:
        elapsed = np.cumsum([0, *shutter.openness + 1e-9])
        times = np.interp(strata, elapsed / elapsed[-1], np.linspace(0, 1, len(elapsed)))
        times = times[np.argsort(np.arange(count) * 2**0.5 % 1)]  # unrelated to the place on the lens
    if aperture and for_lens:
        points = _lens_points(aperture, strata, np.arange(count) * _GOLDEN % 1)
    return times, points


def _lens_points(aperture: Aperture, areas: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Spreads the unit square evenly over the aperture, along the camera's x and y."""
    if aperture.blades < 3:
        rim = np.exp(2j * np.pi * turns)
    else:
        side, along = np.divmod(turns * aperture.blades, 1)
        first, second = (np.exp(2j * np.pi * (side + end) / aperture.blades) for end in (-0.5, 0.5))
        rim = (first + (second - first) * along) * np.exp(1j * aperture.rotation)
    points = rim * np.sqrt(areas) * aperture.radius
    points -= points.mean()
    return np.stack([points.real / aperture.ratio, -points.imag], axis=1)


def through_lens(camera: Camera, aperture: Aperture, point: np.ndarray) -> Camera:
    """The pinhole camera at a point of the lens. The plane of focus stays where it is in the picture."""
    world_from_camera, focus = camera.world_from_camera.copy(), aperture.focus_distance
    axes = world_from_camera[:3, :3]
    if camera.orthographic:  # Cycles slants the rays, which a turn about the point of focus stands for
        forward = unit(axes @ np.append(-point, focus))
        right = unit(np.cross(axes[:, 1], forward))
        world_from_camera[:3, 3] += focus * (axes[:, 2] - forward)
        world_from_camera[:3, :3] = np.column_stack([right, np.cross(forward, right), forward])
        x, y = (camera.focal * np.hypot(1, point / focus)).tolist()
        return replace(camera, world_from_camera=world_from_camera, focal=(x, y))
    world_from_camera[:3, 3] += axes[:, :2] @ point
    x, y = (point / focus * camera.focal + camera.centre).tolist()
    return replace(camera, world_from_camera=world_from_camera, centre=(x, y))


def at_time(shutter: Shutter, time: float) -> tuple[Camera, Pose]:
    """Interpolated linearly, as Cycles does between its motion steps."""
    index = min(int(time * (len(shutter.poses) - 1)), len(shutter.poses) - 2)
    share = time * (len(shutter.poses) - 1) - index

    def mixed(first: object, second: object) -> np.ndarray:
        return (1 - share) * np.asarray(first) + share * np.asarray(second)

    before, after = shutter.cameras[index : index + 2]
    world_from_camera = mixed(before.world_from_camera, after.world_from_camera)
    left, _, right = np.linalg.svd(world_from_camera[:3, :3])
    world_from_camera[:3, :3] = left @ right
    focal, centre = mixed(before.focal, after.focal).tolist(), mixed(before.centre, after.centre).tolist()
    camera = replace(before, world_from_camera=world_from_camera, focal=tuple(focal), centre=tuple(centre))

    first, second = shutter.poses[index : index + 2]
    has_vertices = first.vertices is not None and second.vertices is not None
    return camera, replace(
        second if share > 0.5 else first,  # for the hair's past
        world_from_rig=mixed(first.world_from_rig, second.world_from_rig),
        rig_from_bone=mixed(first.rig_from_bone, second.rig_from_bone),
        vertices=mixed(first.vertices, second.vertices).astype(np.float32) if has_vertices else None,
    )


def _animal_points(pose: Pose, use_vertices: bool) -> np.ndarray:
    if use_vertices and pose.vertices is not None:
        return pose.vertices[:: 1 + len(pose.vertices) // _MAX_POINTS]
    bones = pose.world_from_rig @ pose.rig_from_bone
    heads = bones[:, :3, 3]
    reach = 0.3 * np.linalg.norm(np.ptp(heads, axis=0)) or 1.0  # so that a last bone's turn counts too
    return np.concatenate([heads, *(heads + reach * unit(bones[:, :3, axis]) for axis in range(3))])


def _near_frame(camera: Camera, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pixels, held within a margin round the frame; depths; and whether each point is in front."""
    pixels, depths = camera.project(points)
    size = np.array([camera.width, camera.height])
    return pixels.clip(-size / 4, size * 1.25), depths, depths > camera.near


def _defocus_pixels(camera: Camera, pose: Pose, aperture: Aperture) -> float:
    """The largest radius of a circle of confusion on the animal."""
    _, depths, in_front = _near_frame(camera, _animal_points(pose, True))
    depths = depths[in_front]
    defocus = abs(depths / aperture.focus_distance - 1) / (1 if camera.orthographic else depths)
    return float(defocus.max(initial=0)) * max(camera.focal) * aperture.radius / min(aperture.ratio, 1)


def _motion_pixels(shutter: Shutter) -> float:
    """The longest path of a point of the animal in the picture."""
    use_vertices = all(pose.vertices is not None for pose in shutter.poses)
    views = [
        _near_frame(camera, _animal_points(pose, use_vertices))
        for camera, pose in zip(shutter.cameras, shutter.poses, strict=True)
    ]
    pixels, _, in_front = map(np.array, zip(*views, strict=True))
    steps = np.linalg.norm(np.diff(pixels, axis=0), axis=2) * (in_front[1:] | in_front[:-1])
    return float(steps.sum(axis=0).max())
