"""What a dataset's folder already holds, and which round a capture starts or resumes."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import bpy
import numpy as np

from neuralpets_core.animal import Pose
from neuralpets_core.appearance import Appearance
from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.errors import PetError, ResumeMismatch
from neuralpets_core.formats.archives import CORRUPTION_ERRORS
from neuralpets_core.formats.dataset_arrays import load_animal, load_pose, save_animal
from neuralpets_core.formats.dataset_folder import (
    VERSION,
    DatasetFolder,
    Manifest,
    Round,
    ViewRecord,
    reading,
)
from neuralpets_core.formats.files import SCRATCH, require_writable
from neuralpets_core.lighting import Lighting

from ..scene.cycles import filter_width
from .fingerprint import Animal, animal_difference

_DESKTOP_FILES = {".DS_Store", "Thumbs.db", "desktop.ini"}


class CaptureState:
    """Nothing in the folder changes before `begin` has accepted the animal and the settings."""

    def __init__(self, path: Path, settings: CaptureSettings) -> None:
        self.files, self.settings = DatasetFolder(path), settings
        self.manifest: Manifest | None = None
        self.animal: Animal | None = None
        self.views: dict[int, ViewRecord] = {}  # the undamaged ones, by number
        if path.exists() and not path.is_dir():
            raise PetError(f"{path} is a file, and a dataset is a folder. Choose another name.")
        require_writable(path)
        # Listed first: another shard may begin at any moment, and writes the manifest before all else.
        foreign = [f.name for f in path.iterdir() if f.name not in _DESKTOP_FILES and not f.match(SCRATCH)]
        if self.files.manifest.exists():
            self._read()
        elif foreign:
            raise PetError(
                f'{path} is not a dataset, and holds "{min(foreign)}". Choose a new or empty folder.'
            )
        if settings.extend and self.manifest is None:
            raise PetError(f"{path} holds no dataset to extend. Capture one first, without --extend.")
        # A dataset keeps its version. Hair dynamics use nothing that version 2 adds.
        self.version = self.manifest.version if self.manifest else 1 if settings.dynamics else VERSION
        if self.version == 1:
            self.settings = replace(settings, varied_lights=False)

    def _read(self) -> None:
        manifest, numbers = self.files.read_manifest(), self.files.view_numbers()
        if not numbers:
            return  # stopped before its first image: there is nothing to keep
        self.manifest = manifest
        with reading(self.files.animal):
            self.animal = load_animal(self.files.animal)
        for number in numbers:
            with suppress(PetError):
                self.views[number] = self.files.read_view(number)
        lost = {
            pose for pose in {view.pose for view in self.views.values()} if self.stored_pose(pose) is None
        }
        self.views = {
            number: view
            for number, view in self.views.items()
            if view.pose not in lost and (view.lighting or manifest.version == 1)
        }

    def stored_pose(self, number: int) -> Pose | None:
        assert self.animal
        try:
            return load_pose(self.files.pose(number), len(self.animal[0].names), len(self.animal[1].vertices))
        except CORRUPTION_ERRORS:
            return None

    def begin(self, source: str, animal: Animal, look: str, motion: str, key_light: np.ndarray) -> Round:
        """The round to work on: a new one, or the one that these settings and this motion began."""
        requested = Round(self.settings.render_choices(), motion, 0, 0)
        if self.manifest is None or self.animal is None:
            if self.settings.shard and self.files.manifest.exists():
                self._require_same_as_other_shards(requested, look)
            self._require_space(requested, animal)
            width = filter_width(bpy.context.scene)
            self.manifest = Manifest(source, look, key_light.tolist(), [requested], self.version, width)
            self.animal = animal
            self.files.write_manifest(self.manifest)
            save_animal(self.files.animal, *animal)
        else:
            changed = animal_difference(self.animal, animal) or (
                look != self.manifest.look and "light or material"
            )
            if changed:
                raise ResumeMismatch(
                    f"{self.files.path} holds a capture of {self.manifest.source} with a different "
                    f"{changed}. Choose another folder, or delete this one to start again."
                )
            requested = self._find_round(requested, self.manifest.rounds)
            self._require_space(requested, animal)
            if requested not in self.manifest.rounds:
                self.manifest.rounds.append(requested)
                self.files.write_manifest(self.manifest)
        for folder in () if self.settings.shard else ("", "poses/", "views/", "lights/"):
            for scratch in self.files.path.glob(folder + SCRATCH):
                scratch.unlink(missing_ok=True)
        return requested

    def keep_appearance(self, appearance: Appearance, lighting: Lighting) -> None:
        """Call it after `begin`. An undamaged appearance that has views stays, because they show it."""
        assert self.animal
        if self.views:
            with suppress(PetError):
                self.files.read_appearance(len(self.animal[1].triangles))
                return
        self.files.write_appearance(appearance, lighting)

    def _require_same_as_other_shards(self, requested: Round, look: str) -> None:
        """For shards that have started and have no image yet."""
        manifest = self.files.read_manifest()
        self._find_round(requested, manifest.rounds)
        if look != manifest.look:
            raise ResumeMismatch(
                f"{self.files.path} was begun with another light or material. Give all shards the same file."
            )

    def _find_round(self, requested: Round, rounds: list[Round]) -> Round:
        last = rounds[-1]
        if self.settings.extend and last.finished:
            requested.first_view = requested.first_pose = (
                last.views.stop
            )  # there are never more poses than views
            return requested
        for entry in reversed(rounds):
            if (entry.choices, entry.motion) == (requested.choices, requested.motion):
                return entry
        options = [
            f"--{name.replace('_', '-')} {value}"
            for name, value in last.choices.items()
            if requested.choices.get(name) != value and name != "varied_lights"
        ]
        if ("varied_lights" in last.choices) != self.settings.varied_lights:
            options.append("--no-varied-lights" if self.settings.varied_lights else "--varied-lights")
        remedy = "add to it with --extend" if last.finished else "finish it as it was begun"
        raise ResumeMismatch(
            f"{self.files.path} holds a capture made with {' '.join(options) or 'other actions'}. "
            f"Choose another folder, or {remedy}."
        )

    def _require_space(self, entry: Round, animal: Animal) -> None:
        remaining = sum(number not in self.views for number in entry.views)
        per_view = 2 * self.settings.size**2 + animal[1].vertices.nbytes // self.settings.views_per_pose
        require_writable(
            self.files.path, remaining * per_view + (0 if self.views else 2 * animal[2].points.nbytes)
        )

    def is_complete(self, entry: Round) -> bool:
        """Includes the views that other shards have rendered meanwhile."""
        return set(entry.views) <= set(self.files.view_numbers())

    def forget(self, number: int) -> None:
        self.files.record(number).unlink(missing_ok=True)
        self.views.pop(number, None)

    def mark(self, entry: Round, finished: bool, budget: float | None = None) -> None:
        assert self.manifest
        if (entry.finished, entry.budget) != (finished, budget):
            entry.finished, entry.budget = finished, budget
            self.files.write_manifest(self.manifest)
