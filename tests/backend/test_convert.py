"""The instant pet, and which views a conversion captures."""

import hashlib
import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import bpy
import numpy as np
import pytest
import tiny_animal
from command_line import neuralpets
from PIL import Image

from neuralpets import api
from neuralpets.batch.jobs import read_jobs
from neuralpets.cli import main
from neuralpets.io.images import display_straight, read_view
from neuralpets.pipeline import convert as conversion
from neuralpets.strands.pet import StrandPet
from neuralpets.training.metrics import compare
from neuralpets_core.formats.dataset_folder import write_json

QUICK = api.CaptureSettings(views=2, held_out_views=1, size=16, held_out_samples=2, varied_lights=True)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """Its fur does not follow the skin, and its material has a node that cannot be read."""
    tiny_animal.create(strands=200)
    bpy.data.objects["Fur"].modifiers.clear()
    tree = bpy.data.materials["Skin"].node_tree
    occlusion = tree.nodes.new("ShaderNodeAmbientOcclusion")
    tree.links.new(occlusion.outputs["Color"], tree.nodes["Principled BSDF"].inputs["Base Color"])
    return tiny_animal.save(tmp_path_factory.mktemp("model") / "tiny.blend")


@pytest.fixture
def old_files(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "stored" / "0.1.0.zip") as archive:
        archive.extractall(tmp_path / "old")
    return tmp_path / "old"


def test_the_instant_pet_looks_like_cycles_in_every_light_and_leaves_one_file(converted, tmp_path):
    arguments = ("convert", converted / "tiny ü.blend", "-o", tmp_path / "a.pet", "--preset", "instant")
    result = neuralpets(*arguments, "--json", "--progress", "json")
    figures = json.loads(result.stdout)
    assert (figures["steps"], figures["picture"], figures["dataset"]) == (0, None, None)
    assert list(tmp_path.iterdir()) == [tmp_path / "a.pet"] and "Rendering" not in result.stderr
    dataset, renderer = (
        api.read_dataset(converted / "tiny.dataset"),
        api.Renderer(api.load_pet(figures["pet"])),
    )
    views = [view for view in dataset.views if not view.own_light][:8]

    def psnr(in_its_light):
        frames = (
            renderer.render(
                renderer.pose(dataset.poses[view.pose]),
                view.camera,
                lighting=view.lighting if in_its_light else None,
            )
            for view in views
        )
        pairs = zip(map(read_view, views), (frame.rgba for frame in frames), strict=True)
        return compare([(display_straight(wanted), display_straight(drawn)) for wanted, drawn in pairs]).psnr

    assert api.evaluate(figures["pet"], dataset).scores.psnr > 28 and psnr(True) > psnr(False) + 3


@pytest.mark.parametrize("preset", ["instant", "draft"])
def test_each_warning_of_the_rig_and_the_materials_comes_once(model, tmp_path, preset):
    reports, training = [], api.TrainingSettings(steps=2, resolution=16)
    api.convert(
        model,
        tmp_path / "a.pet",
        preset,
        capture_settings=replace(QUICK, views=6),
        training_settings=training,
        report=reports.append,
    )
    warnings = [report.warning for report in reports if report.warning]
    (material,) = api.load_pet(tmp_path / "a.pet").appearance.warnings
    assert warnings.count(material) == 1 and sum("strays from the skin" in each for each in warnings) == 1


def test_the_instant_pet_is_there_before_the_first_view_and_replaces_no_pet(model, tmp_path):
    def stop(progress):
        if progress.stage == "Rendering views":
            raise KeyboardInterrupt

    (tmp_path / "kept.pet").write_text("an earlier pet")
    for name in ("new.pet", "kept.pet"):
        preview = tmp_path / f"preview of {name}"
        with pytest.raises(KeyboardInterrupt, match="same command again"):
            api.convert(model, tmp_path / name, capture_settings=QUICK, preview=preview, report=stop)
        assert isinstance(api.load_pet(preview), StrandPet)
    assert (tmp_path / "kept.pet").read_text() == "an earlier pet"
    assert api.load_pet(tmp_path / "new.pet").notes["steps"] == 0


@pytest.mark.parametrize("option", ["--dynamics", "--extend", "--dataset=x", "--representation=volume"])
def test_an_instant_pet_refuses_what_needs_training(model, tmp_path, capsys, option):
    assert main(["convert", str(model), "-o", str(tmp_path / "a.pet"), "--preset=instant", option]) == 1
    assert "Choose another --preset" in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "changes"),
    [
        (["--representation=volume"], {}),
        (["--shader=unet", "--views=56"], {"views": 56}),
        (["--dynamics"], {"dynamics": True}),
        (["--refine=plain.pet"], {}),
        (["--dataset=plain.dataset"], {}),
        (["--output=plain.pet", "--extend"], {"extend": True}),
        (["--output=plain.pet"], None),
    ],
)
def test_a_volume_is_captured_as_in_the_first_release(old_files, monkeypatch, options, changes):
    def convert(*_, capture_settings, **__):
        raise SystemExit(capture_settings)

    monkeypatch.chdir(old_files)
    monkeypatch.setattr(conversion, "convert", convert)
    with pytest.raises(SystemExit) as stop:
        main(["convert", "a.blend", "--output=a.pet", *options])
    expected = api.CAPTURE_PRESETS["standard"] if changes is None else api.CaptureSettings(**changes)
    assert stop.value.code == expected


def test_jobs_that_train_a_volume_take_its_views(tmp_path):
    lines = ("", 'representation = "volume"', "dynamics = true", "varied_lights = false")
    (tmp_path / "jobs.toml").write_text("".join(f'[[job]]\nmodel = "a.blend"\n{line}\n' for line in lines))
    jobs, views = read_jobs(tmp_path / "jobs.toml", tmp_path, {}), api.CAPTURE_PRESETS["standard"].views
    found = [(job.capturing.views, job.capturing.varied_lights) for job in jobs]
    assert found == [(views, True), (160, False), (160, False), (views, False)]


def test_a_dataset_of_the_first_release_is_kept_and_a_strand_pet_is_made(old_files, tmp_path):
    tiny_animal.create(strands=60)
    model = tiny_animal.save(tmp_path / "tiny.blend")
    views = api.CaptureSettings(views=2, held_out_views=1, size=16, held_out_samples=4)
    for representation, folder in (("auto", "plain.2.dataset"), ("volume", "plain.dataset")):
        training = api.TrainingSettings(steps=2, resolution=12, representation=representation)
        made = api.convert(model, old_files / "plain.pet", capture_settings=views, training_settings=training)
        assert made.dataset == old_files / folder
        assert isinstance(api.load_pet(made.trained.pet), StrandPet) == (representation == "auto")


def test_a_batch_makes_instant_pets_and_skips_them_the_next_time(model, tmp_path):
    source, out = shutil.copy(model, tmp_path), tmp_path / "out"
    (made,) = api.batch(source, out, {"preset": "instant"})["animals"]
    assert (made["status"], made["scores"], made["picture"]) == ("converted", {}, "") and made["warnings"]
    assert isinstance(api.load_pet(out / made["pet"]), StrandPet) and not list(out.rglob("*.dataset"))
    page = (out / "index.html").read_text()
    assert "An instant pet" in page and 'href="./tiny.pet"' in page and "<img" not in page
    assert api.batch(source, out, {"preset": "instant"})["skipped"] == 1


def test_a_batch_does_not_replace_a_pet_that_the_first_release_finished(model, old_files):
    def digest(*values):
        return hashlib.sha256(json.dumps(values).encode()).hexdigest()

    recipe = digest(digest(hashlib.sha256(model.read_bytes()).hexdigest(), {}), {})
    size = (old_files / "plain.pet").rename(old_files / "tiny.pet").stat().st_size
    outcome = {"label": "", "model": "", "bytes": size, "pet": "tiny.pet"}
    write_json(
        old_files / "work" / "tiny" / "done.json", {"version": 1, "recipe": recipe, "outcome": outcome}
    )
    assert api.batch(model, old_files)["skipped"] == 1


@pytest.mark.slow
def test_the_demo_films_the_pet_beside_cycles_in_a_moving_light(tmp_path):
    figures = json.loads(
        neuralpets("demo", "-o", tmp_path, "--preset=instant", "--frames=4", "--json").stdout
    )
    assert Image.open(figures["animation"]).n_frames == 4
    cycles, pet = (
        [np.asarray(Image.open(path)) / 255 for path in sorted((tmp_path / name).iterdir())]
        for name in ("cycles", "pet")
    )
    assert pet[2][..., 3].mean() > 2 * pet[0][..., 3].mean()  # the camera is close
    assert min(compare([pair]).psnr for pair in zip(cycles, pet, strict=True)) > 24
