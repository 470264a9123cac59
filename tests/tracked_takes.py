"""The project's generated animal, as cameras would track it."""

import json
import sys
from pathlib import Path

import numpy as np

from neuralpets.motion.procedural import LEG_METRES, simulate_clip
from neuralpets_core.motion.drive import Wish

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts" / "benchmarks"))
from synthetic_takes import ring_of_cameras, tracked, write_silhouettes

__all__ = ["LANDMARKS", "LENGTH", "ring_of_cameras", "tracked", "trot", "write_session", "write_silhouettes"]

_LEGS = {"front": ("shoulder", "elbow", "wrist", "front_paw"), "hind": ("hip", "knee", "hock", "hind_paw")}
LANDMARKS = ["pelvis", "back", "neck", "head", "nose", "tail_base", "tail_middle", "tail_tip"]
LANDMARKS += [f"{side}_{joint}" for leg in _LEGS.values() for side in ("left", "right") for joint in leg]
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


def write_session(folder, tracks):
    """The track files, and the calibration."""
    for lens, pixels, confidence in zip(tracks.lenses, tracks.pixels, tracks.confidence, strict=True):
        rows = deeplabcut_rows(tracks.names, pixels, confidence)
        (folder / f"{lens.name}.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    cameras = [
        {
            "K": e.matrix.tolist(),
            "D": e.distortion.tolist(),
            "R": e.rotation.tolist(),
            "T": e.translation.tolist(),
        }
        for e in tracks.lenses
    ]
    (folder / "cameras.json").write_text(json.dumps({"cameras": cameras}))
    return [folder / f"{lens.name}.csv" for lens in tracks.lenses], folder / "cameras.json"
