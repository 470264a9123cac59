import json
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass, make_dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from neuralpets_core.errors import PetError
from neuralpets_core.protocol.codec import Codec

DTYPES = st.sampled_from(["?", "u1", "<i4", ">i8", "<f2", "<f4", "<f8"])
SHAPES = arrays.array_shapes(min_dims=0, min_side=0, max_side=4) | st.just((70, 70))
LEAVES = [
    (bool, st.booleans()),
    (int, st.integers()),
    (float, st.floats()),
    (str, st.text()),
    (Path, st.text().map(Path)),
    (range, st.builds(range, st.integers(), st.integers(), st.integers(1, 9))),
    (np.ndarray, arrays.arrays(DTYPES, SHAPES).map(np.transpose)),
]


def containers(first, second):
    """Each item is a type and the strategy of its values."""
    (a, a_values), (b, b_values) = first, second
    record, items = make_dataclass("Record", [("a", a), ("b", b)]), st.lists(a_values, max_size=3)
    by_name = st.dictionaries(st.text(), a_values, max_size=3)
    return st.sampled_from(
        [
            (a | None, st.none() | a_values),
            (tuple[a, b], st.tuples(a_values, b_values)),
            (tuple[a, ...], items.map(tuple)),
            (list[a], items),
            (Sequence[a], items),
            (dict[str, a], by_name),
            (Mapping[str, a], by_name),
            (record, st.builds(record, a_values, b_values)),
        ]
    )


TYPES = st.recursive(
    st.sampled_from(LEAVES),
    lambda inner: st.tuples(inner, inner).flatmap(lambda pair: containers(*pair)),
    max_leaves=6,
)


def assert_same(actual, expected):
    assert type(actual) is type(expected)
    if isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(actual, expected, strict=True)
    elif is_dataclass(expected):
        for field in fields(expected):
            assert_same(getattr(actual, field.name), getattr(expected, field.name))
    elif isinstance(expected, dict):
        assert_same(list(actual.items()), list(expected.items()))
    elif isinstance(expected, list | tuple):
        for pair in zip(actual, expected, strict=True):
            assert_same(*pair)
    else:
        assert repr(actual) == repr(expected)


@settings(
    derandomize=True, database=None, deadline=None, max_examples=200, suppress_health_check=list(HealthCheck)
)
@given(st.data())
def test_a_value_of_any_supported_type_survives_json(tmp_path, data):
    annotation, values = data.draw(TYPES)
    value, codec = data.draw(values), Codec(tmp_path)
    assert_same(codec.decode(json.loads(json.dumps(codec.encode(value, annotation))), annotation), value)
    assert not list(tmp_path.iterdir())


def test_a_large_array_stays_out_of_the_message(tmp_path):
    assert len(json.dumps(Codec(tmp_path).encode(np.ones((512, 512, 4)), np.ndarray))) < 100
    with pytest.raises(PetError, match="Cannot write"):
        Codec(tmp_path / "absent").encode(np.ones((512, 512, 4)), np.ndarray)


def test_numpy_scalars_become_plain_numbers(tmp_path):
    encoded = Codec(tmp_path).encode((np.int64(3), np.float32(0.5)), tuple[int, float])
    assert json.dumps(encoded) == "[3, 0.5]"


@pytest.mark.parametrize(("value", "annotation"), [({1}, set[int]), (1, int | str), ({1: 2}, dict[int, int])])
def test_a_type_that_would_not_survive_is_refused(tmp_path, value, annotation):
    with pytest.raises(TypeError, match="cannot encode"):
        Codec(tmp_path).encode(value, annotation)
