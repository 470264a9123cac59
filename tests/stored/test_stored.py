"""What any release stored opens whole in this one."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from stored.samples import TRAINING, readings

from neuralpets import api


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
