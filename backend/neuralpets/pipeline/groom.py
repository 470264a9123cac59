"""Gives a bald model a coat of Hair Curves, ready to render or to convert."""

import os
from collections.abc import Sequence
from pathlib import Path

from neuralpets_core.errors import PetError
from neuralpets_core.formats.files import require_output
from neuralpets_core.groom.style import PRESETS
from neuralpets_core.progress import Report, ignore_progress
from neuralpets_core.protocol import blender_calls as calls
from neuralpets_core.protocol.blender_calls import GrownCoat

from ..blender.process import ChildBlender

MAX_STRANDS = 5_000_000


def _style_changes(curl: float | None, wet: float | None, length: float | None) -> dict[str, float]:
    """The fields of `Style` that the options stand for."""
    changes = {}
    for field, value, lowest, meaning in (
        ("curl_radius", curl, 0, "The curl is a radius as a fraction of the fur's length, such as 0.2"),
        ("wetness", wet, 0, "The wetness goes from dry to soaked"),
        ("length", length, 0.001, "The length is a fraction of the body's length, such as 0.04"),
    ):
        if value is None:
            continue
        if not lowest <= value <= 1:
            raise PetError(f"{meaning}. Give a number from {lowest} to 1, not {value:g}.")
        changes[field] = value
    return changes


def groom(
    model: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    preset: str | None = None,
    curl: float | None = None,
    wet: float | None = None,
    length: float | None = None,
    strands: int | None = None,
    objects: Sequence[str] = (),
    bald: Sequence[str] = (),
    smooth: bool = True,
    armature: str | None = None,
    allow_scripts: bool = False,
    blender: Path | None = None,
    report: Report = ignore_progress,
) -> list[GrownCoat]:
    """Save `model` with fur as the .blend `output`. The options are those of `neuralpets groom`."""
    model, output = Path(model).absolute(), Path(output).absolute()
    changes = _style_changes(curl, wet, length)
    if preset is not None and preset not in PRESETS:
        raise PetError(f'There is no preset "{preset}". Choose from {", ".join(PRESETS)}.')
    if strands is not None and not 1 <= strands <= MAX_STRANDS:
        raise PetError(f"Cannot grow {strands:,} strands. Give a number from 1 to {MAX_STRANDS:,}.")
    require_output(output, ".blend", source=Path(model))
    with ChildBlender(blender, report) as child:
        return child.call(
            calls.groom_file,
            model=model,
            output=output,
            preset=preset,
            changes=changes,
            strands=strands,
            objects=list(objects),
            bald=list(bald),
            smooth=smooth,
            armature=armature,
            allow_scripts=allow_scripts,
        )
