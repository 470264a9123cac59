import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from neuralpets.dynamics.networks import STATE_SIZE, HairModel
from neuralpets.dynamics.playback import HairPlayback, bone_motions
from neuralpets_core.animal import Pose
from neuralpets_core.dynamics.history import WINDOW, with_past
from neuralpets_core.errors import PetError


def wobble(step):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(0.3 * np.sin(np.array([0.5, 0.3, 0.7]) * step)).as_matrix()
    matrix[:3, 3] = 0.1 * np.cos(np.array([0.2, 0.4, 0.6]) * step)
    return matrix[None]


@pytest.fixture
def model():
    """A damped spring, pushed by the bone."""
    torch.manual_seed(0)
    made = HairModel(1).requires_grad_(False)
    made.transfer.linear.weight[:STATE_SIZE, : 2 * STATE_SIZE] = torch.cat(
        [0.8 * torch.eye(STATE_SIZE)] * 2, dim=1
    )
    made.bounds[:] = torch.tensor([[-9.0], [9.0]])
    return made


def state_at(playback, step):
    pose = with_past(Pose(np.eye(4), np.eye(4)[None]), step, wobble)
    return playback.state(pose.past, pose.swing[0])


def test_motions_do_not_depend_on_place_heading_or_size():
    past, elsewhere = np.array([wobble(step) for step in range(9)]), np.eye(4)
    elsewhere[:3] = np.c_[3 * Rotation.from_euler("z", 2).as_matrix(), (5, -7, 1)]
    np.testing.assert_allclose(bone_motions(elsewhere @ past), bone_motions(past), atol=1e-6)
    assert bone_motions(np.tile(np.eye(4), (3, 1, 1, 1))).tolist() == [[0] * 14 + [-1]]


def test_scrubbing_gives_what_playing_does_and_playing_is_cheap(model, monkeypatch):
    playing, steps, step = HairPlayback(model, denoise=False), [], model.step
    monkeypatch.setattr(model, "step", lambda *given: steps.append(1) or step(*given))
    frames = np.arange(-5, 3 * WINDOW, 0.8)
    played = torch.stack([state_at(playing, frame) for frame in frames])
    assert len(steps) < 2 * (3 * WINDOW + 5) + 3 * WINDOW
    for index in (0, 46, 47, 90):
        assert torch.equal(state_at(HairPlayback(model, denoise=False), frames[index]), played[index])
    # Where one run hands over to the next, nothing jumps.
    assert (
        state_at(playing, 2 * WINDOW - 1e-4) - state_at(playing, 2 * WINDOW)
    ).abs().max() < 1e-3 * played.std()


def test_a_past_for_other_bones_is_refused(model):
    with pytest.raises(PetError, match="does not fit"):
        HairPlayback(model).state(np.tile(np.eye(4), (40, 2, 1, 1)), 0)
