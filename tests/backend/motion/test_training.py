from dataclasses import replace

import numpy as np
import pytest

from neuralpets.motion import training
from neuralpets.motion.examples import gather_examples
from neuralpets.motion.gaits import GAIT_SETS
from neuralpets.motion.losses import RolloutLosses
from neuralpets.motion.procedural import simulate_clip
from neuralpets.motion.training import ControllerSettings, checkpoint_path, train_controller
from neuralpets_core.errors import PetError
from neuralpets_core.motion.controller import Controller
from neuralpets_core.motion.drive import Wish
from neuralpets_core.motion.figure import TOES
from neuralpets_core.motion.model import MotionModel, load_model

SMALL = ControllerSettings(iterations=60, experts=2, width=24)
STRIDES = GAIT_SETS["dog"].walk.frequency * 89 / 30  # between the first and last of 90 frames


@pytest.fixture(scope="module")
def clips():
    return [simulate_clip(([Wish()] * 30 + [Wish(1.7)] * 150) * 2)]


def test_numpy_runs_the_networks_as_torch_does(clips):
    examples = gather_examples(clips)
    networks = RolloutLosses(examples, 0).new_networks(3, 16)
    model, random = MotionModel(examples.repertoire, networks.arrays()), np.random.default_rng(0)
    rhythm, gating, experts = (random.normal(size=(1, len(each.mean))) for each in networks.children())
    assert model.phase_advance(rhythm[0]) == pytest.approx(
        networks.phase_advance(rhythm)[0].detach().numpy(), abs=1e-5
    )
    expected = networks.pose_change(gating, experts)[0].detach().numpy()
    assert model.pose_change(gating[0], experts[0]) == pytest.approx(expected, abs=1e-5)


def test_a_stopped_run_resumes_to_the_same_controller(clips, tmp_path):
    def stop(progress):
        if progress.done:
            raise KeyboardInterrupt

    whole, output = train_controller(clips, tmp_path / "whole.motion", SMALL), tmp_path / "parts.motion"
    with pytest.raises(KeyboardInterrupt, match="--resume"):
        train_controller(clips, output, SMALL, report=stop)
    with pytest.raises(PetError, match="other clips"):
        train_controller(clips * 2, output, SMALL, resume=True)
    seen = []
    resumed = train_controller(clips, output, SMALL, resume=True, report=seen.append)
    assert [progress.done for progress in seen if progress.total] == [60]
    assert all(np.allclose(array, resumed.arrays[name], atol=1e-5) for name, array in whole.arrays.items())
    assert not checkpoint_path(output).exists() and not load_model(output).repertoire.knows("sit")


def test_a_run_that_was_stopped_in_format_1_is_finished_in_it(clips, tmp_path, monkeypatch):
    def stop(progress):
        raise KeyboardInterrupt

    examples, output = gather_examples(clips), tmp_path / "old.motion"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(training, "FORMAT_VERSION", 1)
        training.train_on_set(replace(examples, poses=examples.poses[:, :24]), output, SMALL, report=stop)
    seen = []
    train_controller(clips, output, SMALL, resume=True, report=seen.append)
    assert [progress.done for progress in seen if progress.total] == [60] and load_model(output).format == 1


def test_clips_with_no_walking_are_refused(tmp_path):
    with pytest.raises(PetError, match="moving forward"):
        train_controller([simulate_clip([Wish()] * 60)], tmp_path / "x.motion", SMALL)


@pytest.mark.slow
def test_a_short_training_on_several_speeds_learns_their_cadence(tmp_path):
    varied = [
        simulate_clip([Wish()] * 30 + [Wish(s, turn)] * 150) for s in (1.2, 1.7, 2.2) for turn in (0, 0.5)
    ]
    controller = Controller(train_controller(varied, tmp_path / "x.motion", ControllerSettings(600, 2, 64)))
    frames = [controller.step(Wish(1.7)) for _ in range(150)][60:]
    assert frames[-1].phases - frames[0].phases == pytest.approx(np.full(4, STRIDES), rel=0.06)


@pytest.mark.slow
def test_a_short_training_learns_to_walk(clips, tmp_path):
    controller = Controller(train_controller(clips, tmp_path / "x.motion", ControllerSettings(600, 2, 64)))
    frames = [controller.step(Wish(1.7)) for _ in range(150)][60:]
    assert frames[-1].phases - frames[0].phases == pytest.approx(np.full(4, STRIDES), rel=0.06)
    assert np.ptp([frame.pose[TOES, 0] for frame in frames], axis=0) == pytest.approx(
        np.full(4, 0.85), abs=0.2
    )
