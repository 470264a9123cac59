import json
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from command_line import command, neuralpets

from neuralpets import api
from neuralpets.kernels.channels import NODE_DENSITY
from neuralpets.kernels.device import load_kernels
from neuralpets.training.carving import carved_nodes
from neuralpets.training.initialise import untrained_pet
from neuralpets.training.targets import load_targets
from neuralpets.training.trainer import Trainer
from neuralpets_core.animal import Strands
from neuralpets_core.progress import ignore_progress

SHORT = api.TrainingSettings(steps=24, resolution=24, representation="volume")


@pytest.fixture
def one_thread():
    """More threads add gradients up in no fixed order."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


def stop_at(step):
    def report(progress):
        if progress.stage == "Training" and progress.done == step:
            raise KeyboardInterrupt

    return report


def tables(path):
    with np.load(path) as file:
        return {name: file[name].tobytes() for name in file}


@pytest.mark.parametrize("extras", [{}, {"adversarial_loss": 0.01}])
def test_a_seed_repeats_and_a_resumed_training_ends_as_an_unbroken_one(dataset, tmp_path, one_thread, extras):
    settings = replace(SHORT, **extras)
    api.train(dataset, tmp_path / "whole.pet", settings, device="cpu")
    with pytest.raises(KeyboardInterrupt, match="step 9"):
        api.train(dataset, tmp_path / "broken.pet", settings, device="cpu", report=stop_at(9))
    assert api.describe(tmp_path / "broken.pet.checkpoint")["steps"] == 9
    with pytest.raises(api.PetError, match="another seed"):
        api.train(dataset, tmp_path / "broken.pet", replace(settings, seed=1), resume=True)
    api.train(dataset, tmp_path / "broken.pet", settings, resume=True, device="cpu")
    assert tables(tmp_path / "broken.pet") == tables(tmp_path / "whole.pet")
    api.train(dataset, tmp_path / "other.pet", replace(settings, seed=1), device="cpu")
    assert tables(tmp_path / "other.pet")["volume.voxels"] != tables(tmp_path / "whole.pet")["volume.voxels"]


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("stop", [pytest.param("SIGINT", marks=pytest.mark.slow), "SIGKILL"])
@pytest.mark.parametrize("representation", ["strands", "volume"])
def test_a_stopped_process_resumes_from_its_checkpoint(converted_volume, tmp_path, stop, representation):
    arguments = (
        "train",
        converted_volume / "tiny.dataset",
        "-o",
        tmp_path / "x.pet",
        "--steps=250",
        "--resolution=24",
        f"--representation={representation}",
    )
    running = command(*arguments, "--checkpoint-every", "0.05s", "--progress", "json")
    with subprocess.Popen(running, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if (tmp_path / "x.pet.checkpoint").exists())
        process.send_signal(getattr(signal, stop))
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == (130 if stop == "SIGINT" else -9) and not (tmp_path / "x.pet").exists()
    reached = api.describe(tmp_path / "x.pet.checkpoint")["steps"]
    result = neuralpets(*arguments, "--resume", "--json")
    assert f"Resuming at step {reached}" in result.stderr and json.loads(result.stdout)["steps"] == 250


def test_a_damaged_checkpoint_is_named_and_kept(dataset, tmp_path):
    (tmp_path / "x.pet.checkpoint").write_bytes(b"PK cut short")
    with pytest.raises(api.PetError, match=r"checkpoint is damaged.*Delete it"):
        api.train(dataset, tmp_path / "x.pet", SHORT, resume=True)
    assert (tmp_path / "x.pet.checkpoint").read_bytes() == b"PK cut short"


def test_held_out_views_are_never_trained_on(dataset):
    used = {target.view.image for target in load_targets(dataset, ignore_progress)}
    assert used == {view.image for view in dataset.views if not view.held_out} and len(used) < len(
        dataset.views
    )


def test_refining_starts_from_the_pet(converted_volume, dataset, tmp_path):
    before = api.evaluate(converted_volume / "tiny.pet", dataset).scores.psnr
    refined = api.train(dataset, tmp_path / "x.pet", SHORT, refine=converted_volume / "tiny.pet")
    fresh = api.train(dataset, tmp_path / "y.pet", replace(SHORT, resolution=48))
    assert refined.evaluation.scores.psnr > max(before - 1, fresh.evaluation.scores.psnr + 1)


def test_a_time_budget_ends_the_schedule(dataset, tmp_path):
    assert api.train(dataset, tmp_path / "x.pet", replace(SHORT, steps=10**7, seconds=0.5)).steps < 10**5


def test_carving_removes_strands_that_no_view_shows_and_keeps_the_skin(dataset):
    line = np.linspace((0.3, 0, 0.6), (1.0, 0, 0.6), dataset.strands.points.shape[1], dtype=np.float32)
    points, radii = dataset.strands.points, dataset.strands.radii
    with_stray_strand = replace(
        dataset, strands=Strands(np.vstack([points, line[None]]), np.vstack([radii, radii[:1] * 0 + 0.02]))
    )
    targets, settings = load_targets(dataset, ignore_progress), replace(SHORT, resolution=48)
    trainer = Trainer(untrained_pet(with_stray_strand, targets, settings), settings, load_kernels("cpu"), 100)
    copies = trainer.table.copies[trainer.table.copy_starts[:-1]]
    carved, density = (
        carved_nodes(trainer.renderer, dataset, targets, copies),
        trainer.table.state[:, 0, NODE_DENSITY],
    )
    sideways = trainer.volume.cells[copies // trainer.volume.voxels[0, ..., 0].numel(), 0]
    stray = (density > 0) & (sideways == sideways.max())
    assert stray.any() and carved[stray].all()
    assert (density > 2).any() and not carved[density > 2].any()


@pytest.mark.parametrize(
    "change",
    [
        {"colour_loss": 0.2},
        {"alpha_loss": 3.0},
        {"coarse_alpha_loss": 3.0},
        {"perceptual_loss": 1.0},
        {"perceptual_loss": 1.0, "vgg_weights": True},
        {"adversarial_loss": 0.1},
        {"smoothness": 9.0},
        {"combing": 0.0},
        {"stereo_loss": 5.0},
        {"shader": "light"},
        {"shader": "unet"},
    ],
    ids=lambda change: "+".join(change),
)
def test_each_part_of_the_training_acts_and_still_learns(dataset, vgg_weights, one_thread, change):
    targets = load_targets(dataset, ignore_progress)[:1]

    def run(settings):
        trainer = Trainer(untrained_pet(dataset, targets, settings), settings, load_kernels("cpu"), 100)
        losses = [trainer.step(targets[0], dataset.poses[targets[0].view.pose], 0.2, 0.5) for _ in range(8)]
        return losses, trainer.volume.coefficients

    losses, learned = run(
        replace(SHORT, **change | {"vgg_weights": str(vgg_weights) * ("vgg_weights" in change)})
    )
    assert losses[-1] < losses[0]
    assert not torch.equal(learned, run(SHORT)[1])
