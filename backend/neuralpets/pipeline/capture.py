"""Capturing a model into a dataset, in a child Blender."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from neuralpets_core.capture.settings import CAPTURE_PRESETS, VOLUME_CAPTURE_PRESETS, CaptureSettings
from neuralpets_core.formats.dataset import Dataset, read_dataset
from neuralpets_core.formats.dataset_folder import DatasetFolder
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol import blender_calls as calls

from ..blender.process import BlenderCrashed, ChildBlender, cycles_device
from .presets import needs_volume

__all__ = ["CAPTURE_PRESETS", "CaptureSettings", "capture", "capture_shard"]


def capture(
    model: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    settings: CaptureSettings = CAPTURE_PRESETS["standard"],
    *,
    extra_poses: Sequence[Mapping[str, np.ndarray]] = (),
    blender: Path | None = None,
    report: Report = ignore_progress,
) -> Dataset:
    """Render the animal of `model` into `folder`, resuming from what an earlier call left there.

    Each of `extra_poses` maps bone names to 4x4 transforms from their rest pose (Blender's
    `matrix_basis`). They are candidates for views, alongside the frames of the actions.
    """
    if needs_volume(dataset=folder):  # it was begun with the presets that volume pets still have
        name = next((name for name, preset in CAPTURE_PRESETS.items() if preset == settings), None)
        settings = VOLUME_CAPTURE_PRESETS[name] if name else settings
    _capture_in_child(model, folder, settings, extra_poses, blender, report)
    return read_dataset(folder)


def capture_shard(
    model: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    settings: CaptureSettings,
    shard: tuple[int, int],
    *,
    blender: Path | None = None,
    report: Report = ignore_progress,
) -> bool:
    """Render shard I of N into a folder that other shards share. Returns whether all are now done."""
    _capture_in_child(model, folder, replace(settings, shard=shard), (), blender, report)
    return all(entry.finished for entry in DatasetFolder(Path(folder)).read_manifest().rounds)


def _capture_in_child(
    model: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    settings: CaptureSettings,
    extra_poses: Sequence[Mapping[str, np.ndarray]],
    blender: Path | None,
    report: Report,
) -> None:
    try:
        with ChildBlender(blender, report) as child:
            child.call(
                calls.capture_model,
                model=Path(model).absolute(),
                folder=Path(folder).absolute(),
                settings=settings,
                extra_poses=extra_poses,
            )
    except BlenderCrashed as crash:
        if not crash.on_gpu:
            raise
        warning = "Blender crashed while it rendered on the GPU, so the capture goes on with the processor."
        report(Progress("Rendering views", warning=f"{warning} Update the graphics driver."))
        with cycles_device("cpu"):
            _capture_in_child(model, folder, settings, extra_poses, blender, report)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Run the same command again to go on from the last image.") from None
