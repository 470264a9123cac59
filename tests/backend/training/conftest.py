import pytest
import torch

from neuralpets import api


@pytest.fixture(scope="module")
def dataset(converted_volume):
    return api.read_dataset(converted_volume / "tiny.dataset")


@pytest.fixture(scope="module")
def vgg_weights(tmp_path_factory):
    """Random weights under torchvision's names."""
    torch.manual_seed(0)
    state = {}
    for layer, (outputs, inputs) in {
        0: (64, 3),
        2: (64, 64),
        5: (128, 64),
        7: (128, 128),
        10: (256, 128),
    }.items():
        state[f"features.{layer}.weight"] = torch.randn(outputs, inputs, 3, 3) / (3 * inputs**0.5)
        state[f"features.{layer}.bias"] = torch.zeros(outputs)
    torch.save(state, path := tmp_path_factory.mktemp("vgg") / "vgg19.pth")
    return path
