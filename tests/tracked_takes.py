"""The project's generated animal, as cameras would track it."""

import json
import sys
from pathlib import Path

import numpy as np

from neuralpets.motion.procedural import LEG_METRES, simulate_clip
from neuralpets_core.body.landmarks import CLIP_LANDMARKS
from neuralpets_core.motion.drive import Wish

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts" / "benchmarks"))
from synthetic_takes import ring_of_cameras, tracked, write_silhouettes

__all__ = ["LANDMARKS", "LENGTH", "ring_of_cameras", "tracked", "trot", "write_session", "write_silhouettes"]

LANDMARKS = list(CLIP_LANDMARKS)
LENGTH = 2 * LEG_METRES  # from the nose to the tail's base


def trot(frames=40):
    """(T, 24, 3) in metres, at 30 frames a second, bending to the left."""
    return simulate_clip([Wish(3.0, 0.4)] * (frames + 30)).points[30:] * LEG_METRES


def deeplabcut_rows(names, pixels, confidence):
    rows = [
        ["scorer", *["model"] * 3 * len(names)],
        ["bodyparts", *np.repeat(names, 3)],
        ["coords", *["x", "y", "likelihood"] * len(names)],
    ]
    values = np.dstack([pixels, confidence]).reshape(len(pixels), -1)
    return rows + [
        [str(n), *("" if np.isnan(v) else f"{v:.3f}" for v in row)] for n, row in enumerate(values)
    ]


def opencv_entry(camera):
    arrays = camera.matrix, camera.distortion, camera.rotation, camera.translation
    return {key: array.tolist() for key, array in zip("KDRT", arrays, strict=True)}


def write_session(folder, tracks):
    """The track files, and the calibration."""
    for camera, pixels, confidence in zip(tracks.cameras, tracks.pixels, tracks.confidence, strict=True):
        rows = deeplabcut_rows(tracks.names, pixels, confidence)
        (folder / f"{camera.name}.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    cameras = [opencv_entry(camera) for camera in tracks.cameras]
    (folder / "cameras.json").write_text(json.dumps({"cameras": cameras}))
    return [folder / f"{camera.name}.csv" for camera in tracks.cameras], folder / "cameras.json"
