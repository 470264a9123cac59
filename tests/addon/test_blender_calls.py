import importlib
import inspect
from typing import get_type_hints

import pytest

from neuralpets.blender.process import ChildBlender
from neuralpets_core.errors import PetError
from neuralpets_core.progress import Report
from neuralpets_core.protocol import blender_calls as calls


def parameters(signature):
    return [(p.name, p.kind, p.default) for p in signature.parameters.values() if p.name != "report"]


@pytest.mark.parametrize("name", calls.CALLS)
def test_a_declaration_matches_its_implementation(name):
    call = calls.CALLS[name]
    implementation = getattr(importlib.import_module(f"neuralpets_addon.{call.module}"), name)
    types = get_type_hints(implementation)
    assert types.pop("report", Report) == Report
    assert types == call.parameter_types | {"return": call.result_type}
    assert parameters(inspect.signature(implementation)) == parameters(call.signature)


def test_the_child_survives_errors_of_each_kind(tmp_path):
    with ChildBlender() as child:
        with pytest.raises(TypeError, match="frame"):
            child.call(calls.read_frame)
        with pytest.raises(RuntimeError, match="read_frame failed in Blender"):
            child.call(calls.read_frame, frame=1)  # no shot is open
        with pytest.raises(PetError, match="does not exist"):
            child.call(calls.open_composite, tmp_path / "absent.blend", [], None, False, "fur", False)
        assert child.call(calls.composite_frame_path, frame=7).name == "0007.png"
