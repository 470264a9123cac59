import bpy
import pytest
import tiny_animal

from neuralpets_addon.capture.run import capture_model
from neuralpets_core.capture.settings import CaptureSettings


def reports_of(folder):
    """Those about the rig, which must all come before the first view."""
    reports, settings = [], CaptureSettings(views=4, held_out_views=0, size=16, samples=1, views_per_pose=1)
    capture_model(tiny_animal.save(folder / "a.blend"), folder / "a", settings, (), reports.append)
    before = reports[: [report.stage for report in reports].index("Rendering views")]
    *warnings, figures = (report for report in before if report.stage == "Checking the rig")
    figures_by_name = (part.rsplit(" ", 1) for part in figures.note.split(": ")[1].split(", "))
    return [report.warning for report in warnings], {
        name: float(percent[:-1]) for name, percent in figures_by_name
    }


@pytest.mark.parametrize(("fur", "scale"), [("curves", 0.01), ("particles", 100)])
def test_a_sound_rig_gets_figures_and_no_warning(tmp_path, fur, scale):
    tiny_animal.create(fur, 300).scale = [scale] * 3
    warnings, percent = reports_of(tmp_path)
    assert not warnings and percent["surface"] == percent["with bones alone"] == 0 and percent["fur"] < 1


def test_fur_that_stays_behind_is_named(tmp_path):
    tiny_animal.create(strands=300)
    bpy.data.objects["Fur"].modifiers.clear()
    (warning,), percent = reports_of(tmp_path)
    assert 'fur of "Fur" strays' in warning and percent["fur"] > 3


def test_a_modifier_for_renders_only_is_followed_and_nodes_that_differ_in_renders_are_measured(tmp_path):
    tiny_animal.create(fur="none")
    swell = bpy.data.objects["Body"].modifiers.new("Swell", "DISPLACE")
    swell.mid_level, swell.strength, swell.show_viewport = 0, 0.06, False
    assert reports_of(tmp_path) == ([], {"surface": 0, "with bones alone": pytest.approx(0, abs=1)})
    tiny_animal.create(fur="none")
    tree = tiny_animal.geometry_nodes("Sink", "GeometryNodeSetPosition")
    tree.nodes["Sink"].inputs["Offset"].default_value = (0, 0, -0.06)
    tree.links.new(
        tree.nodes.new("GeometryNodeIsViewport").outputs[0], tree.nodes["Sink"].inputs["Selection"]
    )
    bpy.data.objects["Body"].modifiers.new("Sink", "NODES").node_group = tree
    (tmp_path / "second").mkdir()
    (warning,), percent = reports_of(tmp_path / "second")
    assert '"Body" renders' in warning and percent["surface"] == pytest.approx(100 * 0.06 / 2, rel=0.15)
