"""What any release stored opens whole in this one."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from quadrupeds import dog, middles, perform
from stored.samples import TRAINING, readings

from neuralpets import api
from neuralpets_core.motion.controller import Controller
from neuralpets_core.motion.drive import Wish
from neuralpets_core.motion.model import describe_motion, load_model


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.zip")), ids=lambda path: path.stem)
def folder(request, tmp_path):
    with zipfile.ZipFile(request.param) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_every_file_means_what_it_meant(folder):
    found = readings(folder)
    for name, stored in json.loads((folder / "readings.json").read_text()).items():
        if isinstance(stored, str | bool):
            assert found[name] == stored, name
        else:
            np.testing.assert_allclose(found[name], stored, atol=3e-3, err_msg=name)


def test_a_stopped_training_goes_on(folder):
    reports = []
    trained = api.train(
        folder / "plain.dataset", folder / "stopped.pet", TRAINING, resume=True, report=reports.append
    )
    assert any(report.stage == "Resuming at step 1" for report in reports) and trained.steps == 20


def test_a_controller_of_format_2_moves_as_it_did():
    path = Path(__file__).with_name("format-2.motion")
    controller = Controller(load_model(path), species="cat")
    frame = [controller.step(Wish(1.7, 0.5)) for _ in range(5)][-1]
    stored = json.loads(path.with_suffix(".json").read_text())
    assert describe_motion(path)["format"] == 2
    for name, values in stored.items():
        np.testing.assert_allclose(getattr(frame, name), values, atol=3e-3, err_msg=name)


@pytest.mark.parametrize("folder", [Path(__file__).with_name("0.1.0.zip")], indirect=True, ids=["0.1.0"])
def test_a_controller_of_format_1_drives_a_rig(folder):
    animal = dog(model=load_model(folder / "walk.motion"))
    assert describe_motion(folder / "walk.motion")["format"] == 1
    assert middles(animal, perform(animal, "go to 1 0; sniff 1"))[-1, 0] == pytest.approx(1, abs=0.1)
