"""A path that the system accepts works, or is refused before the work starts."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from command_line import neuralpets, refusal
from marked_photos import coco, marks, save, save_json

from neuralpets.io.images import read_exr, write_exr
from neuralpets.mocap.run import capture_motion
from neuralpets.photos.fit import FitSettings, fit_photos
from neuralpets.pipeline.evaluate import evaluate
from neuralpets.pipeline.groom import groom
from neuralpets.training.run import require_pet_output
from neuralpets_core.errors import PetError
from neuralpets_core.formats.files import atomic_write, blender_path, require_output

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse these names themselves")
AWKWARD = os.fsdecode(b"-caf\xe9 [1]*?#{x}%d'\"\\\n.")
# Each is given inputs that do not exist, so only an early check of the output can give the expected error.
WRITERS = {
    ".bvh": lambda output: capture_motion(["a.csv", "b.csv"], "c.toml", output),
    ".pet": require_pet_output,
    ".blend": lambda output: groom("missing.blend", output),
    ".png": lambda output: evaluate("missing.pet", "missing", picture=output),
    ".body": lambda output: fit_photos(
        "missing", output.with_name("a.blend"), FitSettings(extend_body=output)
    ),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_an_output_that_is_a_folder_or_too_long_is_refused_first(tmp_path, suffix):
    (tmp_path / f"taken{suffix}").mkdir()
    for name, cause in (("taken", "folder|file name"), ("x" * 255, "shorter name")):
        with pytest.raises(PetError, match=f"Cannot write .*({cause})"):
            WRITERS[suffix](tmp_path / f"{name}{suffix}")


@pytest.mark.parametrize("suffix", [".bvh", ".pet"])
def test_the_files_beside_an_output_are_checked_too(tmp_path, suffix):
    (tmp_path / "a.report.png").mkdir()
    for name, cause in (
        ("a", r"a\.report\.png: it is a folder"),
        ("狐" * 83, r"\.checkpoint: .*shorter name"),
    ):
        with pytest.raises(PetError, match=cause):
            WRITERS[suffix](tmp_path / f"{name}{suffix}")


def test_an_output_that_is_the_input_by_another_name_is_refused_first(tmp_path):
    (tmp_path / "a.blend").touch()
    (tmp_path / "b.blend").symlink_to(tmp_path / "a.blend")
    with pytest.raises(PetError, match="is the input"):
        groom(tmp_path / "a.blend", tmp_path / "b.blend")


def test_a_file_in_the_place_of_the_overlays_is_refused_first(tmp_path):
    save(tmp_path / "a.jpg")
    save_json(tmp_path / "labels.json", coco({"a.jpg": marks()}))
    (tmp_path / "dog.overlays").touch()
    with pytest.raises(PetError, match=r"Cannot write .*dog\.overlays"):
        fit_photos(tmp_path, tmp_path / "dog.blend", blender=Path("no such program"))


@pytest.mark.parametrize("stem", ["x" * 251, "\N{FOX FACE}" * 62, AWKWARD])
def test_the_longest_and_oddest_names_are_written(tmp_path, stem):
    require_output(path := tmp_path / f"{stem}.exr", ".exr")
    write_exr(path, np.full((2, 3, 4), 0.5, np.float32), np.ones((2, 3), np.float32))
    assert (read_exr(path, 3, 2) == 0.5).all() and list(tmp_path.iterdir()) == [path]


def test_blender_gets_the_path_that_the_system_means(tmp_path):
    (tmp_path / "real" / "inner").mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "real" / "inner")
    assert blender_path(tmp_path / "link" / ".." / "a.blend") == tmp_path / "real" / "a.blend"
    assert blender_path(Path(f"/{tmp_path}/a.blend")) == tmp_path / "a.blend"
    deep = tmp_path.joinpath(*["d" * 200] * 5, "a.blend")
    with atomic_write(deep) as scratch:
        scratch.touch()
    for model, output in ((deep, tmp_path / "a.blend"), (tmp_path / "a.blend", deep)):
        with pytest.raises(PetError, match="too long a path for Blender"):
            groom(model, output)


def test_a_name_that_the_system_refuses_gets_a_message():
    assert "File name too long" in refusal("info", "x" * 300)


@pytest.mark.slow
def test_every_step_works_among_awkward_names(tmp_path):
    import tiny_animal
    from posed_photos import write_folder

    (folder := tmp_path / AWKWARD).mkdir()
    model, pet = folder / f"{AWKWARD}.blend", folder / f"{AWKWARD}.pet"
    shutil.copy(tiny_animal.build(tmp_path / "tiny.blend"), model)
    small = (
        "--views=4",
        "--held-out-views=1",
        "--size=24",
        "--samples=1",
        "--held-out-samples=1",
        "--steps=5",
    )
    small += ("--resolution=24",)
    neuralpets("convert", model, "-o", pet, *small, errors="replace")
    neuralpets("render", pet, "--scene", model, "--frames=1", "-o", folder / "frames", errors="replace")
    assert (folder / "frames" / "0001.png").exists()
    assert "backslash" in refusal(
        "composite", pet, "--scene", model, "-o", tmp_path / "a\\b", errors="replace"
    )
    assert "braces" in refusal("composite", pet, "--scene", model, "-o", tmp_path / "{x}", errors="replace")
    photos, output = write_folder(folder / "photos", [1.3]), folder / f"{AWKWARD}2.blend"
    fitted = fit_photos(photos, output, FitSettings("goat", refine=False, texture_size=64))
    assert output.exists() and fitted.photos[0].overlay.exists()
    neuralpets("batch", model, "-o", folder / "batch", *small, errors="replace")
    assert len(list((folder / "batch").glob("*.pet"))) == 1
