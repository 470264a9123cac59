"""Training clips from BVH files and from rigs' actions, whatever their frame rate, unit and up axis."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from neuralpets_core.errors import PetError
from neuralpets_core.formats.bvh import read_bvh
from neuralpets_core.motion import figure
from neuralpets_core.motion.bones import RigMap
from neuralpets_core.motion.figure import RATE, TOES, Clip
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol import blender_calls as calls

from ..blender.process import ChildBlender
from .gait_loops import extend_action, travelling
from .takes import take_figures

UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
_USUAL_LEG_METRES = 0.45
_SHORTEST_STEPS = 8


@dataclass(frozen=True)
class SourceSettings:
    """What is None is found from the clips."""

    up: str | None = None  # such as "y" or "-z"
    unit: str | None = None  # a key of UNITS
    rig_map: RigMap = field(default_factory=dict)
    actions: list[str] | None = None
    armature: str | None = None
    blender: Path | None = None
    allow_scripts: bool = False


def load_clips(
    paths: Sequence[Path], settings: SourceSettings, report: Report = ignore_progress
) -> list[Clip]:
    """A folder stands for the BVH files in it."""
    files = [file for path in paths for file in (_bvh_files(path) if path.is_dir() else [path])]
    clips = _from_bvh([file for file in files if file.suffix.lower() == ".bvh"], settings, report)
    for file in files:
        if file.suffix.lower() != ".bvh":
            clips += _from_model(file, settings, report)
    for clip in clips:
        if len(clip.points) < _SHORTEST_STEPS:
            report(Progress("Reading", warning=f"{clip.name} is too short to learn from, and is left out."))
    clips = [clip for clip in clips if len(clip.points) >= _SHORTEST_STEPS]
    if not clips:
        raise PetError("No clip is longer than a quarter of a second. Give longer ones.")
    return clips


def _bvh_files(folder: Path) -> list[Path]:
    files = sorted(f for f in folder.iterdir() if f.suffix.lower() == ".bvh" and not f.name.startswith("."))
    if not files:
        raise PetError(
            f"{folder} holds no BVH files. Give BVH files, a folder of them, or an animated model."
        )
    return files


def _from_bvh(files: Sequence[Path], settings: SourceSettings, report: Report) -> list[Clip]:
    takes = {}
    for done, file in enumerate(files, 1):
        takes[file] = read_bvh(file)
        report(Progress("Reading takes", done, len(files)))
    clips = []
    for file, found in take_figures(takes, settings.up, settings.rig_map).items():
        leg = figure.leg_length(found.points)
        points, rotations = (
            resampled(each, takes[file].frame_seconds) for each in (found.points / leg, found.rotations)
        )
        points[..., 2] -= np.percentile(points[:, TOES, 2].min(axis=1), 10)
        clips.append(Clip(file.stem, travelling(points), _leg_metres(leg, settings.unit), rotations))
    return clips


def _leg_metres(leg: float, unit: str | None) -> float:
    """BVH names no unit, but only one of metres, centimetres and millimetres gives a leg a likely length."""
    if unit:
        return leg * UNITS[unit]
    likely = [leg * UNITS[name] for name in ("m", "cm", "mm") if 0.17 < leg * UNITS[name] <= 1.7]
    return likely[0] if likely else _USUAL_LEG_METRES


def resampled(points: np.ndarray, frame_seconds: float) -> np.ndarray:
    if len(points) < 2:
        return points
    frames_a_step = 1 / (RATE * frame_seconds)
    if frames_a_step > 2.5:  # or a fast camera's jitter would fold into the motion
        points = gaussian_filter1d(points, frames_a_step / 4, axis=0, mode="nearest")
    return CubicSpline(np.arange(len(points)), points)(np.arange(0, len(points) - 0.99, frames_a_step))


def _from_model(file: Path, settings: SourceSettings, report: Report) -> list[Clip]:
    with ChildBlender(settings.blender, report) as blender:
        exported = blender.call(
            calls.export_actions,
            model=file,
            names=settings.actions,
            rig_map=settings.rig_map,
            armature=settings.armature,
            allow_scripts=settings.allow_scripts,
        )
    rest = exported.rest
    leg = figure.leg_length(rest)
    metres = leg * (UNITS[settings.unit] if settings.unit else exported.metres_per_unit)
    return [
        extend_action(Clip(name, points / leg, metres, rotations), rest[0] / leg)
        for name, points, rotations in zip(exported.names, exported.clips, exported.rotations, strict=True)
    ]
