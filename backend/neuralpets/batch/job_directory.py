"""Where one job's files go, the commands that make them, and whether they are made already."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from PIL import Image

from neuralpets_core.errors import PetError
from neuralpets_core.formats.archives import CORRUPTION_ERRORS
from neuralpets_core.formats.dataset_folder import read_json, write_json
from neuralpets_core.formats.pet_header import read_pet_header

from ..io.images import write_picture
from .jobs import Job
from .steps import StepResult, option_words

_RECORD_VERSION = 1
_THUMBNAIL = (400, 200)


@dataclass(frozen=True)
class Outcome:
    """A line of the summary. Its files are named from the batch's folder."""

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


def _digest(*facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


class Workshop:
    def __init__(self, job: Job, output: Path, machine_words: Sequence[str], device: str) -> None:
        """`machine_words` are options that do not change the result."""
        self.job, self._output, self._machine_words, self._device = job, output, machine_words, device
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
        views = _digest(content, _changed(job.capturing))
        self._dataset, self._recipe = folder / f"{views[:12]}.dataset", _digest(views, _changed(job.training))
        self._recall()

    def _recall(self) -> None:
        with suppress(*CORRUPTION_ERRORS, PetError):
            record = read_json(self._record)
            earlier = Outcome(**record["outcome"])
            if record["recipe"] == self._recipe and self._pet.stat().st_size == earlier.bytes:
                read_pet_header(self._pet)
                self.outcome = replace(
                    earlier, label=self.job.label, model=str(self.job.model), status="skipped"
                )

    def most_shards(self) -> int:
        asked = self.job.capturing
        return 0 if asked.dynamics or asked.seconds else -(-asked.views // asked.views_per_pose)

    def shard_words(self, share: int, shares: int) -> list[str]:
        own = [f"--shard={share}/{shares}", f"--output={self._dataset}"]
        return ["capture", *own, *option_words(self.job.capturing), *self._machine_words, str(self.job.model)]

    def convert_words(self) -> list[str]:
        """After shards, it checks their views and renders whatever is missing or damaged."""
        own = [f"--output={self._pet}", f"--dataset={self._dataset}", f"--device={self._device}"]
        options = [*option_words(self.job.capturing), *option_words(self.job.training), *self._machine_words]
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
            self._keep(result.figures)
        except (OSError, PetError) as error:
            problem = (
                f"The pet was made, but its files are out of reach ({error}). Do all machines share them?"
            )
            self.outcome = replace(self.outcome, status="failed", error=problem)

    def _keep(self, figures: dict[str, Any]) -> None:
        picture = self._pet.with_name(f"{self.job.name}.report.png")
        with Image.open(picture) as sheet:
            first_row = sheet.crop((0, 0, sheet.width, sheet.width // 2))
            write_picture(self._thumbnail, first_row.resize(_THUMBNAIL, Image.Resampling.LANCZOS))
        self.outcome = replace(
            self.outcome,
            scores={name: figures[name] for name in ("psnr", "psnr_animal", "psnr_alpha", "ssim")},
            bytes=figures["bytes"],
            pet=self._pet.name,
            picture=picture.name,
            thumbnail=self._thumbnail.relative_to(self._output).as_posix(),
        )
        record = {"version": _RECORD_VERSION, "recipe": self._recipe, "outcome": asdict(self.outcome)}
        write_json(self._record, record)


def _changed(settings: Any) -> dict[str, Any]:
    """Those that are not the default, so that a later release with more settings still knows its work."""
    defaults = asdict(type(settings)())
    return {name: value for name, value in sorted(asdict(settings).items()) if value != defaults[name]}
