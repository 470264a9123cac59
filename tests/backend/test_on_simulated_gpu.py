"""Drawing and training take their GPU paths, mix no devices, and give what the CPU gives."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from simulated_gpu import SimulatedGpu
from stalls import frame_stalls, steady_stalls, step_stalls

from neuralpets.diagnostics.checks import CHECKS
from neuralpets.diagnostics.synthetic_pet import bent, camera, random_pet
from neuralpets.diagnostics.synthetic_strands import furry_pet, renderer_of
from neuralpets.dynamics.networks import TRACKED_POINTS, HairModel
from neuralpets.dynamics.record import NEIGHBOURS, Dynamics
from neuralpets.kernels.cpu import cpu_kernels
from neuralpets.kernels.device import DeviceChoice
from neuralpets.rendering.renderer import Renderer
from neuralpets.training import process_group
from neuralpets.training.run import train
from neuralpets.training.settings import TrainingSettings
from neuralpets.training.targets import TrainingView
from neuralpets.training.trainer import Trainer
from neuralpets_core.dynamics.history import Carriers
from neuralpets_core.formats.dataset import View


def with_moving_hair(pet):
    torch.manual_seed(0)
    corners = torch.arange(0, pet.binding.corner_count, 3)
    tracked = torch.randint(TRACKED_POINTS, (len(corners), NEIGHBOURS))
    shares, freedom = torch.full(tracked.shape, 1 / NEIGHBOURS), torch.rand(len(corners), 2)
    return replace(
        pet, dynamics=Dynamics(Carriers(24, (1,)), HairModel(1), 0.1, corners, tracked, shares, freedom)
    )


PETS = {
    "fast shader": random_pet,
    "U-Net shader": lambda: random_pet("light"),
    "moving hair": lambda: with_moving_hair(random_pet()),
}
CAMERAS = {"near": camera(), "supersampled": camera(zoom=0.3), "looking away": camera(target=(0, -9, 0))}


def target_for(pet):
    crop = torch.rand(30, 40, 4, generator=torch.Generator().manual_seed(1)).half()
    hair = (pet.dynamics.model.calm + 0.1, crop[..., 0].clone()) if pet.dynamics else ()
    return TrainingView(View(None, camera(), 0, False, 4), 5, 3, crop, *hair)


@pytest.mark.parametrize("kind", PETS)
def test_frames_are_those_of_the_cpu(kind):
    def frames(kernels):
        renderer = Renderer(pet, kernels)
        return renderer.render_all(renderer.pose(bent()), list(CAMERAS.values()))

    pet = PETS[kind]()
    expected = frames(cpu_kernels())
    with SimulatedGpu() as gpu:
        found = frames(gpu.kernels(cpu_kernels()))
    assert [bool(frame.rgba.any()) for frame in expected] == [True, True, False]
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours.rgba, theirs.rgba, atol=1e-5)
        np.testing.assert_allclose(ours.depth, theirs.depth, atol=1e-4)


@pytest.mark.parametrize("kind", PETS)
def test_training_with_every_loss_in_a_group_is_that_of_the_cpu(kind, monkeypatch):
    monkeypatch.setattr(process_group.distributed, "all_reduce", lambda mine, *_: mine.mul_(2))
    pet, group = PETS[kind](), process_group.ProcessGroup(0, 2)
    settings = TrainingSettings(perceptual_loss=0.1, adversarial_loss=0.01, stereo_loss=1.0)

    def learned(kernels):
        torch.manual_seed(2)
        trainer = Trainer(pet, settings, kernels, 100)
        for _ in range(2):
            trainer.step(target_for(pet), bent(), 0.5, 0.5, group)
        return trainer.pet().volume.coefficients.numpy() - pet.volume.coefficients.numpy()

    expected = learned(cpu_kernels())
    with SimulatedGpu() as gpu:
        found = learned(gpu.kernels(cpu_kernels()))
    assert np.abs(expected).max() > 1e-3
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("representation", ["strands", "volume"])
def test_a_whole_training_with_a_resume(converted, tmp_path, monkeypatch, representation):
    def interrupt(progress):
        if progress.stage == "Training" and progress.done == 4:
            raise KeyboardInterrupt

    settings = TrainingSettings(steps=8, resolution=20, representation=representation)
    arguments = converted / "tiny.dataset", tmp_path / "a.pet", settings
    expected = train(*arguments, device="cpu").evaluation.scores.psnr
    with SimulatedGpu() as gpu:
        choice = DeviceChoice(gpu.kernels(cpu_kernels()), "simulated")
        monkeypatch.setattr("neuralpets.kernels.device.choose_device", lambda _: choice)
        with pytest.raises(KeyboardInterrupt):
            train(*arguments, report=interrupt)
        assert train(*arguments, resume=True).evaluation.scores.psnr == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("name", CHECKS)
def test_the_doctors_checks(name):
    list(CHECKS[name](cpu_kernels()))  # it fills the caches, which is slow under the simulation
    with SimulatedGpu() as gpu:
        assert [each.name for each in CHECKS[name](gpu.kernels(cpu_kernels())) if not each.ok] == []


@pytest.mark.parametrize("kind", ["fast shader", "moving hair"])
@pytest.mark.parametrize("antialias", [False, True])
def test_a_frame_waits_twice_and_downloads_only_the_animals_box(kind, antialias):
    pet, seen_by = PETS[kind](), camera(width=256, height=256, zoom=0.2)
    stalls = frame_stalls(pet, bent(), seen_by, antialias)
    assert [stall.operation for stall in stalls] == ["download", "download"], list(map(str, stalls))
    left, top, right, bottom = (
        (renderer := Renderer(pet, "cpu")).render(renderer.pose(bent()), seen_by, antialias).box
    )
    assert stalls[-1].bytes == (right - left) * (bottom - top) * 5 * 4 < 256 * 256 * 4


@pytest.mark.parametrize(("kind", "count"), [("fast shader", 2), ("U-Net shader", 2), ("moving hair", 3)])
def test_a_training_step_waits_twice_and_once_more_for_the_hairs_tints(kind, count):
    pet = PETS[kind]()
    stalls = step_stalls(pet, bent(), target_for(pet))
    assert len(stalls) == count, list(map(str, stalls))


def test_a_gpu_reports_each_loss_one_step_late():
    def losses(kernels):
        trainer = Trainer(random_pet(), TrainingSettings(), kernels, 100)
        return [trainer.step(target_for(random_pet()), bent(), 0.5, 0.5) for _ in range(3)]

    first, second, _ = losses(cpu_kernels())
    with SimulatedGpu() as gpu:
        assert losses(gpu.kernels(cpu_kernels())) == pytest.approx([first, first, second], rel=1e-4)
    assert second < 0.99 * first


@pytest.mark.parametrize("name", ["near", "looking away"])
def test_a_strand_frame_is_that_of_the_cpu_and_waits_at_most_twice(name):
    def frame(renderer):
        return renderer.render(renderer.pose(bent()), CAMERAS[name])

    expected = frame(renderer_of(furry_pet(), cpu_kernels()))
    with SimulatedGpu() as gpu:
        renderer = Renderer(furry_pet(), gpu.kernels(cpu_kernels()))
        stalls, found = steady_stalls(gpu, lambda: frame(renderer)), frame(renderer)
    assert len(stalls) <= 2, list(map(str, stalls))
    assert found.box == expected.box and found.rgba.any() == (name != "looking away")
    np.testing.assert_allclose(found.rgba, expected.rgba, atol=1e-5)
    np.testing.assert_allclose(found.depth, expected.depth, atol=1e-4)
