"""Where one job's files go, the commands that make them, and whether they are made already."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from PIL import Image

from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.errors import PetError
from neuralpets_core.formats.archives import CORRUPTION_ERRORS
from neuralpets_core.formats.dataset_folder import read_json, write_json
from neuralpets_core.formats.pet_header import read_pet_header

from ..io.images import write_picture
from ..pipeline.presets import INSTANT
from ..training.settings import TrainingSettings
from .jobs import Job
from .steps import StepResult, option_arguments

_RECORD_VERSION = 1
_THUMBNAIL = (400, 200)


@dataclass(frozen=True)
class Outcome:
    """One job in the summary. File paths are relative to the output folder."""

    label: str
    model: str
    status: str = "waiting"  # then converted, skipped or failed
    error: str = ""
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0  # of the run that made it, summed over machines
    scores: dict[str, float] = field(default_factory=dict)
    bytes: int = 0
    pet: str = ""
    picture: str = ""
    thumbnail: str = ""


def _digest(*values: object) -> str:
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()


class JobDirectory:
    def __init__(self, job: Job, output: Path, machine_arguments: Sequence[str], device: str) -> None:
        """`machine_arguments` are options that do not change the result."""
        self.job, self._output, self._machine_arguments, self._device = job, output, machine_arguments, device
        self._pet, folder = output / f"{job.name}.pet", output / "work" / job.name
        self._record, self._thumbnail, self.log = (
            folder / n for n in ("done.json", "thumb.jpg", "crash.log")
        )
        self.outcome = Outcome(job.label, str(job.model))
        if job.problem:
            self.outcome = replace(self.outcome, status="failed", error=job.problem)
            return
        try:
            if job.model.exists() and not job.model.is_file():
                raise OSError(0, "it is not a file")
            with job.model.open("rb") as file:
                content = hashlib.file_digest(file, "sha256").hexdigest()
        except (OSError, UnicodeError) as error:
            problem = f"Cannot read {job.model}: {getattr(error, 'strerror', error)}. Check the path."
            self.outcome = replace(self.outcome, status="failed", error=problem)
            return
        views = _digest(content, _non_default(job.capturing))
        training = INSTANT if job.is_instant else _non_default(job.training)
        self._dataset, self._fingerprint = folder / f"{views[:12]}.dataset", _digest(views, training)
        released_views = _digest(content, _non_default(job.released_capturing or job.capturing))
        self._skip_if_finished({self._fingerprint, _digest(released_views, training)})

    def _skip_if_finished(self, fingerprints: set[str]) -> None:
        with suppress(*CORRUPTION_ERRORS, PetError):
            record = read_json(self._record)
            earlier = Outcome(**record["outcome"])
            if record["recipe"] in fingerprints and self._pet.stat().st_size == earlier.bytes:
                read_pet_header(self._pet)
                self.outcome = replace(
                    earlier, label=self.job.label, model=str(self.job.model), status="skipped"
                )

    def max_shards(self) -> int:
        settings = self.job.capturing
        if self.job.is_instant or settings.dynamics or settings.seconds:
            return 0
        return -(-settings.views // settings.views_per_pose)

    def shard_arguments(self, shard: int, shard_count: int) -> list[str]:
        own = [f"--shard={shard}/{shard_count}", f"--output={self._dataset}", f"--device={self._device}"]
        return [
            "capture",
            *own,
            *option_arguments(self.job.capturing),
            *self._machine_arguments,
            str(self.job.model),
        ]

    def convert_arguments(self) -> list[str]:
        """After shards, it checks their views and renders whatever is missing or damaged."""
        source = f"--preset={INSTANT}" if self.job.is_instant else f"--dataset={self._dataset}"
        own = [f"--output={self._pet}", source, f"--device={self._device}"]
        options = [
            *option_arguments(self.job.capturing),
            *option_arguments(self.job.training),
            *self._machine_arguments,
        ]
        return ["convert", *own, *options, str(self.job.model)]

    def finish(self, result: StepResult, shards: Sequence[StepResult] = ()) -> None:
        steps = (*shards, result)
        self.outcome = replace(
            self.outcome,
            status="failed" if result.error else "converted",
            error=result.error,
            warnings=list(dict.fromkeys(warning for step in steps for warning in step.warnings)),
            seconds=round(sum(step.seconds for step in steps), 1),
        )
        if result.error:
            return
        try:
            self._save_outcome(result.figures)
        except (OSError, PetError) as error:
            problem = (
                f"The pet was made, but its files are out of reach ({error}). Do all machines share them?"
            )
            self.outcome = replace(self.outcome, status="failed", error=problem)

    def _save_outcome(self, figures: dict[str, Any]) -> None:
        self.outcome = replace(self.outcome, bytes=self._pet.stat().st_size, pet=self._pet.name)
        if not self.job.is_instant:
            self._add_evaluation(figures)
        record = {"version": _RECORD_VERSION, "recipe": self._fingerprint, "outcome": asdict(self.outcome)}
        write_json(self._record, record)

    def _add_evaluation(self, figures: dict[str, Any]) -> None:
        picture = self._pet.with_name(f"{self.job.name}.report.png")
        with Image.open(picture) as sheet:
            first_row = sheet.crop((0, 0, sheet.width, sheet.width // 2))
            write_picture(self._thumbnail, first_row.resize(_THUMBNAIL, Image.Resampling.LANCZOS))
        self.outcome = replace(
            self.outcome,
            scores={name: figures[name] for name in ("psnr", "psnr_animal", "psnr_alpha", "ssim")},
            picture=picture.name,
            thumbnail=self._thumbnail.relative_to(self._output).as_posix(),
        )


def _non_default(settings: CaptureSettings | TrainingSettings) -> dict[str, Any]:
    """Defaults are left out, so that a setting added by a later release does not change the digest."""
    defaults = asdict(type(settings)())
    return {name: value for name, value in sorted(asdict(settings).items()) if value != defaults[name]}
