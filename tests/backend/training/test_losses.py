"""Each optional loss, with the others switched off, moves the pet the right way."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from neuralpets import api
from neuralpets.io.images import read_view
from neuralpets.kernels.device import load_kernels
from neuralpets.rendering.shaders import Pixels, ShadedPixels
from neuralpets.rendering.stereo import USUAL_SEPARATION, EyeImage, disagreement, eye
from neuralpets.training.image_losses import ImageLosses, Vgg
from neuralpets.training.initialise import untrained_pet
from neuralpets.training.targets import load_targets
from neuralpets.training.trainer import Trainer
from neuralpets_core.progress import ignore_progress

NO_LOSSES = api.TrainingSettings(
    resolution=24, colour_loss=0, alpha_loss=0, coarse_alpha_loss=0, combing=0, smoothness=0
)


@pytest.fixture(scope="module")
def target(dataset):
    return load_targets(dataset, ignore_progress)[0]


def trained(pet, settings, dataset, target, steps):
    """The renderer after some steps on one view, and the pet in that view's pose."""
    trainer, pose = Trainer(pet, settings, load_kernels("cpu"), 100), dataset.poses[target.view.pose]
    for _ in range(steps):
        trainer.step(target, pose, 0.2, 0.5)
    return trainer.renderer, trainer.renderer.pose(pose)


@pytest.mark.parametrize("network", ["vgg", "structural"])
def test_the_perceptual_loss_alone_brings_the_picture_nearer_to_the_view(
    dataset, target, vgg_weights, network
):
    pet = untrained_pet(dataset, [target], NO_LOSSES)

    def error(settings):
        renderer, posed = trained(pet, settings, dataset, target, steps=8)
        return np.square(renderer.render(posed, target.view.camera).rgba - read_view(target.view)).mean()

    settings = replace(NO_LOSSES, perceptual_loss=1, vgg_weights=str(vgg_weights) * (network == "vgg"))
    assert error(settings) < 0.8 * error(NO_LOSSES)


def test_the_vgg_distance_is_zero_for_equal_pictures_and_grows_with_colour_and_alpha_errors(vgg_weights):
    torch.manual_seed(0)
    vgg, picture, noise = Vgg(vgg_weights), torch.rand(1, 4, 16, 16), torch.randn(1, 1, 16, 16)
    for channel in torch.eye(4).view(4, 1, 4, 1, 1):
        equal, near, far = (float(vgg(picture + size * channel * noise, picture)) for size in (0, 0.05, 0.2))
        assert equal < 1e-5 and 1e-3 < near < far / 2
    both_layers = float(vgg(picture + noise, picture))
    vgg.features[7].weight.zero_()
    assert 0 < float(vgg(picture + noise, picture)) < 0.95 * both_layers


def test_a_file_that_is_not_vgg_is_named(tmp_path):
    (tmp_path / "notes.pth").write_text("not weights")
    for name in ("notes.pth", "missing.safetensors"):
        with pytest.raises(api.PetError, match=name):
            Vgg(tmp_path / name)


@pytest.mark.parametrize(("rendered", "reference"), [(0.1, 0.7), (0.7, 0.1)])
def test_the_patchgan_learns_which_picture_is_real_and_pulls_the_other_towards_it(rendered, reference):
    torch.manual_seed(0)
    losses = ImageLosses(replace(NO_LOSSES, adversarial_loss=1))
    y, x = torch.ones(128, 128).nonzero().T
    colour, alpha = torch.full((len(x), 3), rendered, requires_grad=True), torch.ones(len(x))
    target = torch.tensor([reference] * 3 + [1.0]).expand(len(x), 4)
    for _ in range(60):
        loss = losses(ShadedPixels(colour, alpha, alpha), target, Pixels(x, x, y, x), 64 * 128 + 64)
    (gradient,) = torch.autograd.grad(loss, colour)

    def score(grey):
        picture = torch.tensor([grey**0.5] * 3 + [1.0]).view(1, 4, 1, 1).expand(1, 4, 128, 128)
        return float(losses.discriminator(picture).detach().mean())

    assert score(rendered) < 0.4 and score(reference) > 0.6
    assert np.sign(float(-gradient.sum())) == np.sign(reference - rendered)


def test_the_stereo_loss_alone_makes_the_two_eyes_agree(converted_volume, dataset, target):
    pet, camera = api.load_pet(converted_volume / "tiny.pet"), target.view.camera

    def error(settings):
        renderer, posed = trained(pet, settings, dataset, target, steps=12)
        first = EyeImage.of(renderer.render(posed, camera), camera)
        distance = float(first.depth.median())
        other = eye(camera, -USUAL_SEPARATION * distance, distance)
        differences = disagreement(first, EyeImage.of(renderer.render(posed, other), other))
        assert len(differences) > 50
        return float(differences.square().mean())

    assert error(replace(NO_LOSSES, stereo_loss=1)) < 0.5 * error(NO_LOSSES)
