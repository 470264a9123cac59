"""Which views a conversion captures, for its preset and the kind of pet that it will train."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from neuralpets_core.capture.settings import CAPTURE_PRESETS, VOLUME_CAPTURE_PRESETS, CaptureSettings
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset_folder import DatasetFolder
from neuralpets_core.formats.pet_header import read_pet_header

from ..training.settings import TrainingSettings

INSTANT = "instant"
PRESETS = (INSTANT, *CAPTURE_PRESETS)


def require_preset(preset: str) -> None:
    if preset not in PRESETS:
        raise PetError(f"There is no preset {preset!r}. Choose from {', '.join(PRESETS)}.")


def base_preset(preset: str) -> str:
    """The preset that options apply to. `instant` has no numbers, and reads only which animal is meant."""
    return "standard" if preset == INSTANT else preset


def needs_volume(
    training: TrainingSettings | None = None,
    dataset: str | os.PathLike[str] | None = None,
    refine: str | os.PathLike[str] | None = None,
) -> bool:
    """Whether the settings, a dataset that is continued or a pet that is refined allow only a volume pet."""
    return bool(
        (training and training.needs_volume)
        or (dataset and DatasetFolder(Path(dataset)).is_version_1())
        or (refine and read_pet_header(refine).record["version"] == 1)
    )


def preset_capture(preset: str, options: Mapping[str, Any], volume: bool) -> CaptureSettings:
    """The preset's settings with `options`, which are fields of CaptureSettings, on top."""
    presets = VOLUME_CAPTURE_PRESETS if volume or options.get("dynamics") else CAPTURE_PRESETS
    return replace(presets[base_preset(preset)], **options)
