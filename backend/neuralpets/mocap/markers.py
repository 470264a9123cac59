"""Optical markers: reading them from C3D, and finding where on the body each one sits (Artemis, Eq. 13)."""

import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from neuralpets_core.errors import PetError

from ..body.model import SkinnedPoints
from ..body.posing import PosedBody

_MAX_DEVIATION = 0.035  # in the body's unit: a marker that moves more against every bone is not on the animal
_MIN_FRAMES = 5
_SCALES = (1, 1e-3, 1e3, 1e-2, 1e2, 0.1, 10)


@dataclass(frozen=True, eq=False)
class Markers:
    points: np.ndarray  # (T, M, 3); NaN where hidden
    rate: float


def _export(path: str, output: str) -> None:
    import ezc3d

    stored = ezc3d.c3d(path)
    points = stored["data"]["points"][:3].transpose(2, 1, 0)
    np.savez(output, points=points, rate=stored["header"]["points"]["frame_rate"])


def read_markers(path: Path) -> Markers:
    """In a process of its own, since a damaged file can crash the library."""
    with tempfile.TemporaryDirectory() as folder:
        copy, output = Path(folder, "markers.c3d"), Path(folder, "markers.npz")
        try:
            copy.write_bytes(path.read_bytes())  # under a name that the library can open on any system
            command = [sys.executable, "-m", __name__, str(copy), str(output)]
            subprocess.run(command, check=True, capture_output=True, timeout=60 + copy.stat().st_size / 1e6)
        except OSError as error:
            raise PetError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        except subprocess.SubprocessError as error:
            raise PetError(f"{path} is not a whole C3D file. Export it again.") from error
        with np.load(output) as stored:
            points, rate = stored["points"], float(stored["rate"])
    points[(points == 0).all(axis=-1)] = np.nan
    if np.isinf(points).any():
        raise PetError(f"{path} holds markers at infinity. Export it again.")
    points[np.isnan(points).any(axis=-1)] = np.nan
    if not np.isfinite(points).any() or not 0 < rate < np.inf:
        raise PetError(f"{path} holds no markers. Export it with its 3D points.")
    return Markers(points, rate)


def resample_markers(
    markers: Markers, first_frame: int, fps: float, animal: np.ndarray, size: float
) -> np.ndarray:
    """(T, M, 3) at the tracks' frames, in the unit that brings them onto the `animal`'s path (T, 3)."""
    times = (first_frame + np.arange(len(animal))) * markers.rate / fps
    padded = np.concatenate([markers.points, np.full_like(markers.points[:1], np.nan)])
    before, after = (
        padded[f(times.round(6)).astype(int).clip(0, len(markers.points))] for f in (np.floor, np.ceil)
    )
    points = before + (times.round(6) % 1)[:, None, None] * (after - before)
    near = [(np.linalg.norm(points * scale - animal[:, None], axis=-1) < size).sum() for scale in _SCALES]
    if max(near) < 0.2 * max(np.isfinite(points[..., 0]).sum(), 1):
        raise PetError(
            "The markers are not on the tracked animal. They must have the calibration's axes and origin, "
            f"and start with the videos; check --fps too ({fps:g}, against the markers' {markers.rate:g})."
        )
    return points * _SCALES[int(np.argmax(near))]


def attach_markers(
    posed: PosedBody, joints: np.ndarray, tips: np.ndarray, markers: np.ndarray, well_tracked: np.ndarray
) -> tuple[SkinnedPoints, np.ndarray]:
    """Each marker on the bone against which it moves least, and its median deviation there.

    Of bones that move alike, the nearest wins. A marker that is not on the animal has infinite deviation.
    Where it can, it uses only the `well_tracked` frames, since the pose of a hidden leg is a guess.
    """
    rest, weights, deviations = np.zeros((markers.shape[1], 3)), np.zeros((markers.shape[1], len(joints))), []
    for marker, path in enumerate(markers.swapaxes(0, 1)):
        seen = np.isfinite(path[:, 0])
        seen = seen & well_tracked if (seen & well_tracked).sum() >= _MIN_FRAMES else seen
        if seen.sum() < _MIN_FRAMES:
            deviations.append(np.inf)
            continue
        world_from_rest = posed.world_from_rest[seen]
        local = np.einsum(
            "tjik,tji->tjk", world_from_rest[..., :3], path[seen, None] - world_from_rest[..., 3]
        )
        positions, steps = np.median(local, axis=0), tips - joints
        scatter = np.median(np.linalg.norm(local - positions, axis=-1), axis=0)
        along = (((positions - joints) * steps).sum(axis=1) / np.square(steps).sum(axis=1)).clip(0, 1)
        distances = np.linalg.norm(positions - joints - along[:, None] * steps, axis=1)
        bone = int((scatter + 0.05 * distances).argmin())
        rest[marker], weights[marker, bone] = positions[bone], 1
        deviations.append(
            scatter[bone] if scatter[bone] < _MAX_DEVIATION and distances[bone] < 0.3 else np.inf
        )
    return SkinnedPoints(rest, np.zeros((len(rest), 3, 0)), weights), np.array(deviations)


if __name__ == "__main__":
    _export(*sys.argv[1:])
