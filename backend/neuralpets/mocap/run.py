"""A whole motion capture: from track files to a BVH take and its report."""

import hashlib
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from neuralpets_core.errors import PetError
from neuralpets_core.formats.archives import CORRUPTION_ERRORS, checked, load_arrays, save_arrays
from neuralpets_core.formats.bvh import write_bvh
from neuralpets_core.formats.files import atomic_write, require_file_name, require_output
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..body.model import ANY_FAMILY, default_body, family_of
from ..body.names import match_names, read_names
from ..io.images import write_picture
from .cameras import read_calibration
from .export import as_take, find_up
from .markers import read_markers, resample_markers
from .plot import error_plot, finite_medians
from .prior import load_prior
from .silhouettes import find_silhouettes
from .solver import Solution, Solver
from .tracks import Tracks, read_tracks
from .triangulate import Triangulated, jitter, plain_triangulation, triangulate, with_lens_model_chosen

DEFAULT_FPS = 60.0


@dataclass(frozen=True)
class MocapSettings:
    fps: float | None = None  # of the videos, which tracks do not record
    family: str = ANY_FAMILY
    names: Path | None = None  # lines of `keypoint = landmark`
    individual: str | None = None
    frames: range | None = None
    min_confidence: float = 0.5
    lens: str | None = None  # "pinhole" or "fisheye", whatever the calibration says
    markers: Path | None = None
    silhouettes: Sequence[Path] = ()
    prior: Path | None = None
    smoothing: float = 1.0

    def __post_init__(self) -> None:
        for name, least, most in (("fps", 1, 10_000), ("min_confidence", 0, 1), ("smoothing", 0.01, 100)):
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                raise PetError(
                    f"Cannot solve with --{name.replace('_', '-')} {value}. Choose from {least} to {most}."
                )


@dataclass(frozen=True, eq=False)
class Captured:
    solution: Solution
    triangulated: Triangulated
    figures: dict[str, Any]  # as in the report


def match_keypoints(
    tracks: Tracks, names_file: Path | None, report: Report = ignore_progress
) -> tuple[Tracks, list[str]]:
    """The keypoints that have a landmark, and those landmarks."""
    landmarks = match_names(tracks.names, read_names(names_file, tracks.names))
    unknown = ", ".join(name for name in tracks.names if name not in landmarks)
    if len(landmarks) < 4:
        raise PetError(
            f"These keypoints' names are not known: {unknown}. Map four or more to landmarks with --names."
        )
    if unknown:
        report(Progress("Reading", warning=f"Not used: {unknown}. --names can map them to landmarks."))
    return tracks.subset(keypoints=[name in landmarks for name in tracks.names]), list(landmarks.values())


def _visible_frames(triangulated: Triangulated, report: Report) -> slice:
    """From the first to the last frame in which a fair part of the animal is seen."""
    counts = np.isfinite(triangulated.points[..., 0]).sum(axis=1)
    good = np.flatnonzero(counts >= max(3, 0.25 * np.percentile(counts, 90)))
    if len(good) < 3:
        raise PetError(
            "Two cameras see the animal in fewer than three frames. Check the tracks and --min-confidence."
        )
    if good[0] or good[-1] < len(counts) - 1:
        first, last = triangulated.tracks.first_frame + good[[0, -1]]
        report(
            Progress(
                "Triangulating",
                warning=f"The animal is in sight from frame {first} to {last}; the take has those.",
            )
        )
    return slice(int(good[0]), int(good[-1]) + 1)


def _solve(
    solver: Solver, triangulated: Triangulated, settings: MocapSettings, checkpoint: Path, report: Report
) -> Solution:
    """Resumes from the checkpoint if it was made from the same inputs."""
    fps, count = settings.fps or DEFAULT_FPS, len(triangulated.points)
    markers = read_markers(settings.markers) if settings.markers else None
    positions = (
        resample_markers(markers, triangulated.tracks.first_frame, fps, solver.path, solver.unit)
        if markers
        else None
    )
    key = hashlib.sha256(triangulated.points.tobytes() + repr(settings).encode()).hexdigest()
    shape = done = None
    with suppress(*CORRUPTION_ERRORS):
        if str((kept := load_arrays(checkpoint))["key"]) == key:
            shape, done = (
                checked(kept, "shape", float, len(solver.subject.prior.mean)),
                checked(kept, "poses", float, None, solver.subject.body.pose_size),
            )
            report(Progress(f"Resuming at frame {len(done)}"))
    shape = solver.fit_shape(report) if shape is None else shape

    def save_checkpoint(poses: np.ndarray) -> None:
        if len(poses) < count:
            save_arrays(checkpoint, key=key, shape=shape, poses=poses)
        report(Progress("Solving", len(poses), count))

    report(Progress("Solving", 0 if done is None else len(done), count))
    return solver.fit_poses(shape, positions, settings.smoothing, done, save_checkpoint)


def _rounded(value: float) -> float | None:
    return round(float(value), 2) if np.isfinite(value) else None


def _figures(
    tracks: Tracks, triangulated: Triangulated, points: np.ndarray, errors: np.ndarray
) -> dict[str, Any]:
    used = [camera.name not in triangulated.dropped for camera in tracks.cameras]
    plain, table = plain_triangulation(tracks.subset(used)), finite_medians(errors, 1)
    return {
        "frames": len(points),
        "first_frame": tracks.first_frame,
        "reprojection_px": _rounded(np.nanmedian(errors[used])),
        "triangulation_px": _rounded(np.nanmedian(tracks.subset(used).reprojection_errors(plain))),
        "jitter_against_triangulation": _rounded(
            jitter(np.where(np.isnan(plain), np.nan, points)) / jitter(plain)
        ),
        "dropped_cameras": triangulated.dropped,
        "by_camera": {
            camera.name: _rounded(e)
            for camera, e in zip(tracks.cameras, finite_medians(errors, (1, 2)), strict=True)
        },
        "by_keypoint": dict(
            zip(tracks.names, map(_rounded, finite_medians(errors[used], (0, 1))), strict=True)
        ),
        "by_camera_and_keypoint": {
            camera.name: dict(zip(tracks.names, map(_rounded, row), strict=True))
            for camera, row in zip(tracks.cameras, table, strict=True)
        },
    }


def capture_motion(
    track_files: Sequence[str | os.PathLike[str]],
    calibration: str | os.PathLike[str],
    output: str | os.PathLike[str],
    settings: MocapSettings = MocapSettings(),
    report: Report = ignore_progress,
) -> Captured:
    """Writes the take, and beside it X.report.json and X.report.png. A stopped run resumes."""
    output, body, prior = Path(output), default_body(), load_prior(settings.prior)
    require_output(output, ".bvh")
    checkpoint = output.with_name(f"{output.name}.checkpoint")
    plot, listing = output.with_suffix(".report.png"), output.with_suffix(".report.json")
    for path in (checkpoint, plot, listing):
        require_file_name(path)
    family = family_of(body, settings.family)
    fisheye = settings.lens == "fisheye" if settings.lens else None
    cameras = read_calibration(Path(calibration), fisheye, report)
    paths = [Path(file) for file in track_files]
    tracks = read_tracks(
        paths, cameras, settings.min_confidence, settings.frames, settings.individual, report
    )
    silhouettes = find_silhouettes(settings.silhouettes, cameras, report) if settings.silhouettes else None
    if silhouettes:
        silhouettes.warn_of_mismatches(tracks, report)
    if settings.fps is None:
        report(
            Progress(
                "Reading",
                warning=f"Tracks record no frame rate, so {DEFAULT_FPS:g} is assumed. --fps sets it.",
            )
        )
    with threadpool_limits(1):  # threads only slow small matrices down
        tracks, landmarks = match_keypoints(tracks, settings.names, report)
        tracks = with_lens_model_chosen(tracks)
        triangulated = triangulate(tracks, landmarks, report)
        span = _visible_frames(triangulated, report)
        tracks, triangulated = (
            tracks.subset(frames=span),
            replace(
                triangulated, tracks=triangulated.tracks.subset(frames=span), points=triangulated.points[span]
            ),
        )
        solution = _solve(
            Solver(body, family, landmarks, triangulated, prior, silhouettes),
            triangulated,
            settings,
            checkpoint,
            report,
        )
    points, up = solution.positions(solution.keypoints), find_up(solution)
    errors = tracks.reprojection_errors(points)
    write_bvh(as_take(solution, settings.fps or DEFAULT_FPS, up), output)
    checkpoint.unlink(missing_ok=True)
    figures = {"output": str(output), "report": str(listing), "plot": str(plot), "up": up.round(3).tolist()}
    figures |= _figures(tracks, triangulated, points, errors) | {
        "landmarks": dict(zip(tracks.names, landmarks, strict=True))
    }
    write_picture(plot, error_plot(tracks, errors))
    with atomic_write(listing) as scratch:
        scratch.write_text(json.dumps(figures, indent=1), encoding="ascii")
    return Captured(solution, triangulated, figures)
