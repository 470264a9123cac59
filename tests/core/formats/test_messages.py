import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError
from neuralpets_core.protocol.messages import Draw, decode, encode
from neuralpets_core.protocol.shared_memory import SIZE, SharedMemory, Slot

CAMERA = Camera(np.eye(4), 4, 3, (2.0, 2.5), (1.0, 2.0), True, -5.0)
SEEDED = settings(derandomize=True, deadline=None, max_examples=60, database=None)
JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=5,
)


@SEEDED
@given(st.text())
def test_any_path_makes_one_line_and_comes_back(path):
    line = encode(Draw(path, 1, [CAMERA], True, {"a": Slot(64, (2, 3), "float32")}))
    assert line.isascii() and line.count(b"\n") == 1
    assert decode(line).pet == path and encode(decode(line)) == line


@SEEDED
@given(st.sampled_from(["kind", "cameras", "arrays", "other"]), JSON)
def test_a_bad_field_raises_nothing_but_value_error(name, value):
    record = json.loads(encode(Draw("a", 1, [CAMERA], True, {}))) | {name: value}
    with suppress(ValueError):
        assert isinstance(decode(json.dumps(record).encode()), Draw)


def test_arrays_pass_through_and_stay_inside():
    memory = SharedMemory()
    arrays = {"turned": np.arange(15.0).reshape(3, 5).T, "empty": np.zeros((0, 0, 4), np.float32)}
    back = memory.read(memory.write(arrays))
    memory.write({"other": np.ones(99)})
    assert all(np.array_equal(back[name], arrays[name]) for name in arrays)
    with pytest.raises(PetError, match="needs more than"):
        memory.write({"huge": np.broadcast_to(0.0, (SIZE,))})
    for slot in (Slot(SIZE - 4, (2,), "float32"), Slot(0, (-1,), "float32"), Slot(0, (1,), "object")):
        with pytest.raises(ValueError):
            memory.read({"bad": slot})
    memory.close()
