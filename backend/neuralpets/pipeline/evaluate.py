"""Scores a pet on a dataset's held-out views, and draws it beside Cycles."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from neuralpets_core.animal import Skin
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset import Dataset, View
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..dynamics.views import poses_with_past
from ..io.images import as_picture, display_straight, over, read_view, require_picture_output, write_picture
from ..io.pet_file import load_pet
from ..layouts.opening import open_dataset
from ..rendering.pet import Pet
from ..rendering.renderer import Renderer
from ..strands.pet import StrandPet
from ..training.metrics import Scores, compare
from ..volume.pet import VolumePet
from .diagnosis import ComparedView, diagnose

_ROWS_ON_SHEET = 4


@dataclass(frozen=True)
class Evaluation:
    scores: Scores
    views: int
    held_out: bool  # False if the dataset holds no views out, so that training views were scored

    def summary(self) -> str:
        scores, kind = self.scores, "held-out" if self.held_out else "training"
        return (
            f"PSNR {scores.psnr:.1f} dB ({scores.psnr_animal:.1f} dB on the animal), "
            f"SSIM {scores.ssim:.3f}, on {self.views} {kind} views"
        )


def _same_skin(pet: Pet, skin: Skin) -> bool:
    if isinstance(pet, VolumePet):
        return np.allclose(
            skin.vertices[pet.binding.vertex_ids], pet.binding.rest_vertices, atol=pet.volume.voxel
        )
    assert isinstance(pet, StrandPet)
    return np.allclose(skin.vertices, pet.skin.vertices, atol=0.003 * np.ptp(skin.vertices, axis=0).max())


def require_same_animal(pet: Pet, dataset: Dataset) -> None:
    if pet.skeleton.names != dataset.skeleton.names:
        problem = "bones"
    elif [p.vertex_count for p in pet.skin_parts] != [
        p.vertex_count for p in dataset.skin.parts
    ] or not _same_skin(pet, dataset.skin):
        problem = "skin"
    else:
        return
    raise PetError(
        f"The pet was made for another rig than that of {dataset.folder}: they differ in their {problem}. "
        "Use a dataset of the pet's own animal."
    )


def side_by_side(pictures: dict[str, np.ndarray]) -> Image.Image:
    """Straight display RGBA pictures in a row over grey, each under its label."""
    sheet = as_picture(np.hstack([over(picture, 0.45) for picture in pictures.values()]))
    font = ImageFont.load_default(max(sheet.height // 26, 11))
    for index, label in enumerate(pictures):
        ImageDraw.Draw(sheet).text((index * sheet.width // len(pictures) + 8, 6), label, "white", font)
    return sheet


def _caption(view: View) -> str:
    return "The dataset" if view.matte else f"Cycles, {view.samples} samples"


def evaluate(
    pet: Pet | str | os.PathLike[str],
    dataset: Dataset | str | os.PathLike[str],
    *,
    picture: str | os.PathLike[str] | None = None,
    device: str = "auto",
    report: Report = ignore_progress,
) -> Evaluation:
    """Compares under the Standard view transform. `picture` gets Cycles and the pet side by side."""
    if picture is not None:
        require_picture_output(Path(picture))
    pet = pet if isinstance(pet, Pet) else load_pet(pet)
    dataset = open_dataset(dataset)
    require_same_animal(pet, dataset)
    views = [view for view in dataset.views if view.held_out]
    views = views or [view for view in dataset.views if view.own_light][:_ROWS_ON_SHEET]
    renderer, poses, pairs = Renderer(pet, device), poses_with_past(pet, dataset), []
    compared = []
    renderer.filter_width = dataset.filter_width
    for number, view in enumerate(views, 1):
        rendered = renderer.render(renderer.pose(poses[view.pose]), view.camera, lighting=view.lighting).rgba
        reference = read_view(view)
        pairs.append((display_straight(reference), display_straight(rendered)))
        compared.append(ComparedView(reference, rendered, view.camera, poses[view.pose].vertices))
        report(Progress("Scoring", number, len(views)))
    if fault := diagnose(compared, pet.skin_parts):
        advice = "If the model is in order, train with more views or steps."
        report(Progress("Scoring", warning=f"The pet is a poor match: {fault} {advice}"))
    if picture is not None:
        rows = [
            side_by_side({_caption(view): reference, "Neural pet": rendered})
            for view, (reference, rendered) in zip(views[:_ROWS_ON_SHEET], pairs, strict=False)
        ]
        stacked = np.vstack([np.asarray(row.resize(rows[0].size)) for row in rows])
        write_picture(Path(picture), Image.fromarray(stacked))
    return Evaluation(compare(pairs), len(views), views[0].held_out)
