"""Training a strand pet on views of a synthetic animal, whose fur is stored in a wrong colour."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from simulated_gpu import SimulatedGpu
from stalls import steady_stalls

from neuralpets import api
from neuralpets.diagnostics.synthetic_pet import NO_STRANDS, bent, camera, random_pet
from neuralpets.diagnostics.synthetic_strands import card_pet, every_light, furry_pet
from neuralpets.io.images import write_exr
from neuralpets.io.pet_file import load_pet, save_pet
from neuralpets.kernels.cpu import cpu_kernels
from neuralpets.rendering.renderer import Renderer
from neuralpets.training.checkpoint import SchedulePosition
from neuralpets.training.process_group import SINGLE_PROCESS
from neuralpets.training.strand_training import StrandTraining
from neuralpets_core.formats.archives import load_arrays
from neuralpets_core.formats.dataset import Dataset, View
from neuralpets_core.geometry.vectors import fibonacci_sphere
from neuralpets_core.progress import ignore_progress

SHORT = api.TrainingSettings(steps=6, resolution=60)


@pytest.fixture(autouse=True)
def one_thread():
    """More threads add gradients up in no fixed order."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    """In its views the fur of one half is blue, which its appearance does not say."""
    folder, pet, poses = tmp_path_factory.mktemp("views"), furry_pet(), (bent(0.5), bent(-0.3), bent(0.1))
    fur = pet.appearance.fur
    colours = np.where(fur.points[:, :1, :1] > 0, fur.colours[..., ::-1], fur.colours)
    renderer = Renderer(
        replace(pet, appearance=replace(pet.appearance, fur=replace(fur, colours=colours))), "cpu"
    )
    views = []
    for number, eye in enumerate(3 * fibonacci_sphere(16)[:10]):
        held_out, lighting = (
            number in (3, 6),
            replace(every_light(), lights=every_light().lights[number % 2 :][:1]),
        )
        seen_by, pose = camera(eye, 40, 32), 2 if held_out else number % 2
        frame = renderer.render(renderer.pose(poses[pose]), seen_by, lighting=lighting)
        write_exr(image := folder / f"{number}.exr", frame.rgba, frame.depth)
        views.append(View(image, seen_by, pose, held_out, 8, lighting=lighting))
    animal = pet.skeleton, pet.skin, NO_STRANDS
    return Dataset(
        folder, *animal, poses, tuple(views), np.eye(3)[2], appearance=pet.appearance, lighting=pet.lighting
    )


@pytest.fixture(scope="module")
def trained(dataset):
    return api.train(dataset, dataset.folder / "trained.pet", replace(SHORT, steps=50), device="cpu")


def test_training_mends_a_wrong_colour_in_views_that_it_never_saw(dataset, trained):
    before = api.evaluate(furry_pet(), dataset, device="cpu").scores.psnr
    assert trained.evaluation.scores.psnr > before + 3
    assert load_pet(trained.pet).notes["views"] == 8


def test_refining_starts_from_the_pet_at_another_resolution(dataset, trained, tmp_path):
    settings = replace(SHORT, steps=1, resolution=90)
    refined = api.train(dataset, tmp_path / "a.pet", settings, refine=trained.pet, device="cpu")
    assert refined.evaluation.scores.psnr == pytest.approx(trained.evaluation.scores.psnr, abs=0.5)
    assert load_pet(refined.pet).features.grid.cell < load_pet(trained.pet).features.grid.cell


@pytest.mark.parametrize("views_in_memory", [64, 4])
def test_a_resumed_training_ends_as_an_unbroken_one(dataset, tmp_path, monkeypatch, views_in_memory):
    def stop(progress):
        if progress.stage == "Training" and progress.done == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr("neuralpets.training.strand_training._VIEWS_IN_MEMORY", views_in_memory)
    api.train(dataset, tmp_path / "whole.pet", SHORT, device="cpu")
    with pytest.raises(KeyboardInterrupt, match="step 3"):
        api.train(dataset, tmp_path / "broken.pet", SHORT, device="cpu", report=stop)
    with pytest.raises(api.PetError, match="another seed"):
        api.train(dataset, tmp_path / "broken.pet", replace(SHORT, seed=1), resume=True)
    api.train(dataset, tmp_path / "broken.pet", SHORT, resume=True, device="cpu")
    whole, broken = (load_arrays(tmp_path / f"{name}.pet") for name in ("whole", "broken"))
    assert whole["features.values"].any()
    assert [name for name in whole if not np.array_equal(whole[name], broken[name])] == []


def test_what_cannot_be_trained_is_named(dataset, trained, tmp_path):
    def refused(match, data=dataset, settings=SHORT, **options):
        with pytest.raises(api.PetError, match=match):
            api.train(data, tmp_path / "a.pet", settings, device="cpu", **options)
        assert not (tmp_path / "a.pet").exists()

    strands = replace(SHORT, representation="strands")
    refused("does not hold the animal's materials", replace(dataset, appearance=None), strands)
    refused("are for a volume pet", settings=replace(SHORT, shader="unet"), refine=trained.pet)
    for other in (card_pet(False), random_pet()):
        save_pet(other, tmp_path / "other.pet")
        refused("another rig", refine=tmp_path / "other.pet")
    away = tuple(
        replace(view, camera=camera(width=40, height=32, target=(0, -9, 0))) for view in dataset.views
    )
    refused("does not show in the views", replace(dataset, views=away))
    with pytest.raises(api.PetError, match="--stereo-loss is for volume pets"):
        replace(strands, stereo_loss=1.0)


def test_a_gpu_learns_what_the_cpu_does_and_is_waited_for_at_most_twice_a_step(dataset, trained):
    def start(kernels):
        return StrandTraining(dataset, SHORT, load_pet(trained.pet), kernels, ignore_progress)

    position, expected = SchedulePosition(1, 0, 0.3), start(cpu_kernels())
    for _ in range(2):
        expected.step(position, SINGLE_PROCESS)
    with SimulatedGpu() as gpu:
        training = start(gpu.kernels(cpu_kernels()))
        stalls = steady_stalls(gpu, lambda: training.step(position, SINGLE_PROCESS))
        values = training.pet().features.values.numpy()
    assert len(stalls) <= 2, list(map(str, stalls))
    np.testing.assert_allclose(values, expected.pet().features.values, atol=2e-3)
