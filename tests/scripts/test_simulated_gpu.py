"""The simulated GPU refuses what CUDA refuses, and counts what blocks."""

import pytest
import torch
from simulated_gpu import DEVICE, SimulatedGpu

from neuralpets.kernels.cpu import cpu_kernels
from neuralpets.training import process_group


@pytest.fixture
def gpu():
    with SimulatedGpu() as gpu:
        yield gpu


MISTAKES = {
    "add": lambda x: x + torch.ones(4),
    "cat": lambda x: torch.cat([torch.zeros(1), x[1:]]),
    "layer": lambda x: torch.nn.Linear(4, 1)(x),
    "index the host": lambda x: torch.ones(4)[x.long()],
    "gather": lambda x: x.index_select(0, torch.tensor([0])),
    "accumulate on the host": lambda x: torch.zeros(()).add_(x.sum()),
    "numpy": lambda x: (x * 2).numpy(),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_tensor_on_the_wrong_device_is_caught(gpu, name):
    with pytest.raises((RuntimeError, TypeError), match="cuda:0"):
        MISTAKES[name](torch.ones(4, device=DEVICE))


def test_a_kernel_refuses_a_tensor_on_the_host(gpu):
    rectangles, counts = (
        torch.zeros(1, 4, dtype=torch.int32),
        torch.zeros(1, dtype=torch.int32, device=DEVICE),
    )
    with pytest.raises(TypeError, match="on cuda:0"):
        gpu.kernels(cpu_kernels()).launch(
            "count_tiles", 1, rectangles=rectangles, tiles_across=1, counts=counts
        )


STALLS = {
    "arithmetic": (lambda x: (x * torch.tensor(2.0) + x.new_zeros(4)).cumsum(0)[x.long()], 0),
    "pinned upload": (lambda x: torch.ones(4).pin_memory().to(x.device, non_blocking=True), 0),
    "pageable upload": (lambda x: torch.ones(4).to(x.device, non_blocking=True), 1),
    "from a list": (lambda x: x.new_tensor([1, 2]), 1),
    "index by a list": (lambda x: x[[0, 2]], 1),
    "index by a mask": (lambda x: x[x > 0], 1),
    "number": (lambda x: float(x.sum()) + bool(x[0]), 2),
    "download": (lambda x: (x.cpu().numpy(), x.tolist()), 2),
    "nonzero": (lambda x: x.nonzero(), 1),
    "bincount": (lambda x: x.long().bincount(), 2),
}


@pytest.mark.parametrize("name", STALLS)
def test_stalls_are_counted_where_they_happen(gpu, name):
    (work, count), x = STALLS[name], torch.ones(4, device=DEVICE)
    with gpu.recording() as stalls:
        work(x)
    assert len(stalls) == count and all(stall.source.startswith("test_simulated_gpu.py:") for stall in stalls)


def test_gradients_return_to_the_device_of_their_parameter(gpu):
    on_host, layer = torch.ones(4, requires_grad=True), torch.nn.Linear(2, 1).to(DEVICE)
    layer(on_host.to(DEVICE)[:2]).sum().backward()
    assert (on_host.grad.device.type, layer.weight.grad.device) == ("cpu", DEVICE)
    assert on_host.grad.tolist() == [*layer.weight[0].tolist(), 0, 0]


def test_a_process_group_averages_gradients_on_both_devices(gpu, monkeypatch):
    monkeypatch.setattr(process_group.distributed, "all_reduce", lambda mine: mine.add_(5))
    gradients = [
        torch.full((2,), 2.0, device=DEVICE),
        torch.full((3,), 4.0),
        torch.full((1,), 6.0, device=DEVICE),
    ]
    process_group.ProcessGroup(0, 2).average(gradients)
    assert [gradient.tolist() for gradient in gradients] == [[6, 6], [7, 7, 7], [8]]
