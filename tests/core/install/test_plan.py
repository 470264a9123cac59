"""From a card and its driver to the packages, and to the reason for an unused card."""

import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neuralpets_core.errors import PetError
from neuralpets_core.install import cards, remedies
from neuralpets_core.install.cards import Card, find_cards, parse_cards
from neuralpets_core.install.plan import Machine, Plan, choose_plan, require_short_path
from neuralpets_core.install.remedies import install_remedy, why_unused

RTX_3080, GTX_1080, RTX_5090 = 86, 61, 120


def plan_for(system, *found):
    return choose_plan(Machine(system, "arm64" if system == "macos" else "x86_64", (), found))


@pytest.mark.parametrize(
    ("driver", "architecture", "build", "warning"),
    [
        (580, RTX_3080, "cu130", ""),
        (579, RTX_3080, "cu126", ""),
        (580, GTX_1080, "cu126", ""),
        (590, RTX_5090, "cu130", ""),
        (575, RTX_5090, "cpu", "has driver 575, and needs 580 or later"),
        (470, 0, "cpu", "has driver 470, and needs 528 or later"),
        (0, 0, "cpu", "Install driver 580"),
        (470, 35, "cpu", "too old"),
    ],
)
def test_the_build_suits_the_card_and_the_driver(driver, architecture, build, warning):
    for system in ("linux", "windows"):
        plan = plan_for(system, Card("card", driver, architecture))
        assert plan.build == build and warning in plan.warning and bool(plan.warning) == bool(warning)


def test_each_system_gets_its_torch_from_where_it_is_published():
    new = Card("new", 580, RTX_3080)
    assert [
        (plan.torch, plan.is_on_pypi, plan.extras)
        for plan in (
            plan_for("linux"),
            plan_for("linux", Card("old", 580, GTX_1080), new),
            plan_for("windows"),
            plan_for("windows", new),
            plan_for("macos"),
        )
    ] == [
        ("torch==2.13.0+cpu", False, []),
        ("torch===2.13.0", True, ["cuda"]),
        ("torch===2.14.1", True, []),
        ("torch==2.14.1+cu130", False, ["cuda"]),
        ("torch===2.13.0", True, []),
    ]


@pytest.mark.parametrize(
    ("machine", "message"),
    [
        (Machine("macos", "x86_64", (15, 0)), "Apple silicon"),
        (Machine("windows", "win32"), "64-bit Windows"),
        (Machine("macos", "arm64", (13, 6)), "macOS 14.0 or later, and this is 13.6"),
        (Machine("linux", "x86_64", (2, 17)), "glibc 2.28"),
    ],
)
def test_a_machine_with_no_torch_is_refused(machine, message):
    with pytest.raises(PetError, match=message):
        choose_plan(machine)


def test_a_variable_overrides_the_choice(monkeypatch):
    monkeypatch.setenv("NEURALPETS_TORCH_BUILD", "cu126")
    assert plan_for("linux").build == "cu126"
    with pytest.raises(PetError, match="choose from: cpu"):
        plan_for("macos")


@pytest.mark.skipif(sys.platform == "win32", reason="long paths may be enabled here")
def test_a_folder_too_deep_for_windows_is_refused():
    require_short_path(Plan("windows", "cpu"), "x" * 119, "")
    require_short_path(Plan("linux", "cpu"), "x" * 200, "")
    with pytest.raises(PetError, match=r"119 characters at most\. Move it"):
        require_short_path(Plan("windows", "cpu"), "x" * 120, "Move it")


def test_cards_are_read_among_other_lines():
    listing = (
        "WARNING: infoROM is corrupted\r\n"
        "GPU-0a-1, 580.65.06, 12.0, NVIDIA RTX PRO 6000, Max-Q\r\n"
        "GPU-0b-2, 528.49, [N/A], GRID T4\r\n"
        "GPU-0c-3, 470.256.02, GeForce GT 730\r\n"
    )
    assert parse_cards(listing) == [
        Card("NVIDIA RTX PRO 6000, Max-Q", 580, 120, "GPU-0a-1"),
        Card("GRID T4", 528, 0, "GPU-0b-2"),
        Card("GeForce GT 730", 470, 0, "GPU-0c-3"),
    ]


@settings(derandomize=True, max_examples=100)
@given(st.text("GPU-019.,[]N/A \n"))
def test_any_listing_gives_a_plan(tail):
    assert plan_for("linux", *parse_cards(f"GPU-1, 5{tail}")).build in ("cpu", "cu126", "cu130")


def test_a_card_with_no_driver_is_found_on_the_bus(tmp_path, monkeypatch):
    monkeypatch.setattr(cards.shutil, "which", lambda *_, **__: None)
    monkeypatch.setattr(cards, "PCI_DEVICES", tmp_path)
    for name, vendor, kind in (
        ("gpu", "0x10de", "0x030000"),
        ("audio", "0x10de", "0x040300"),
        ("amd", "0x1002", "0x030000"),
    ):
        (tmp_path / name).mkdir()
        (tmp_path / name / "vendor").write_text(f"{vendor}\n")
        (tmp_path / name / "class").write_text(f"{kind}\n")
    assert find_cards() == [Card("NVIDIA card")]


def test_the_reason_and_the_remedy_fit_the_case(tmp_path, monkeypatch):
    card = Card("RTX 3080", 550, RTX_3080)
    monkeypatch.setattr(remedies, "this_machine", lambda: Machine("windows", "x86_64", (), [card]))
    monkeypatch.setattr(sys, "prefix", str(tmp_path / "env-1"))
    assert "built without CUDA" in why_unused([card], None)
    assert "torch==2.14.1+cu126" in why_unused([card], None) and "/cu126/torch/" in install_remedy()
    assert "needs driver 580, and the RTX 3080 has driver 550" in why_unused([card], "13.0")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert "CUDA_VISIBLE_DEVICES is ''" in why_unused([card], "12.6")
    (tmp_path / "env-1").mkdir()
    (tmp_path / "env-1" / "installed.json").touch()
    assert "scripts/run.py" in install_remedy()
    (tmp_path / "neuralpets.lock").touch()
    assert "Update Backend" in install_remedy()
