"""No constant that decides what is removed may be delicate."""

import ast
import importlib
import sys
from pathlib import Path

import pytest

import mne_optarray as opt
from trials.harm import apply_hfc, make_participant
from trials.tasks import make_task_scene, measure_average_snr

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
ROOT = Path(opt.__file__).parent
# These measure a filter or find faults, and do not decide what is interference.
OTHERS = {"probe_signals", "probing", "transfer", "outliers", "dropouts"}
OTHERS |= {"scan", "survey"}
DECIDING = [
    *(p for p in ROOT.glob("cleaning/estimation/*.py") if p.stem not in OTHERS),
    *ROOT.glob("cleaning/stages/burst*.py"),
    ROOT / "cleaning/stages/temporal.py",
    ROOT / "cleaning/tuning/choice.py",
    ROOT / "cleaning/tuning/wiener.py",
    ROOT / "physics/interference.py",
]


def list_constants():
    """Find each real number, or table of them, that a deciding module defines."""
    for path in sorted(DECIDING):
        parts = path.relative_to(ROOT).with_suffix("").parts
        module = importlib.import_module(".".join(["mne_optarray", *parts]))
        for line in ast.parse(path.read_text("utf-8")).body:
            for node in ast.walk(line.targets[0]) if hasattr(line, "targets") else ():
                if isinstance(vars(module).get(getattr(node, "id", "")), float | dict):
                    yield pytest.param(module, node.id, id=f"{path.stem}.{node.id}")


def vary(value, factor):
    """Scale a number or, for a share near 1, what it lacks of 1."""
    if isinstance(value, dict):
        return {key: vary(each, factor) for key, each in value.items()}
    return 1 - factor * (1 - value) if 0.6 < value < 1 else factor * value


def patch_everywhere(monkeypatch, module, name, factor):
    value = getattr(module, name)
    for title, other in list(sys.modules.items()):
        if not title.startswith("mne_optarray.") or vars(other).get(name) is not value:
            continue
        is_own = f"{name} = " in Path(other.__file__).read_text("utf-8")
        if other is module or not is_own:
            monkeypatch.setattr(other, name, vary(value, factor))


def test_a_constant_changes_in_each_module_that_imports_it(monkeypatch):
    from mne_optarray.cleaning.estimation import evidence, split

    assert "evidence.LOUDER" in [constant.id for constant in list_constants()]
    louder = evidence.LOUDER
    patch_everywhere(monkeypatch, evidence, "LOUDER", 2)
    assert split.LOUDER == evidence.LOUDER == 2 * louder


@pytest.fixture(scope="module")
def scene():
    """A motor response beside a cable and a nod, with movement and bursts."""
    who = make_participant(opt.make_scalp_array(n_sensors=36, n_axes=2), 1.0, 0)
    facts = {"seconds": 30, "remnant_nT": 0.3, "bursts": 1, "room": 1, "metal": False}
    return make_task_scene(who, 0, "motor", varying=0.3, events=1, **facts)


@pytest.mark.accuracy
@pytest.mark.parametrize("factor", [0.5, 2])
@pytest.mark.parametrize(("module", "name"), list(list_constants()))
def test_halving_or_doubling_changes_little(scene, monkeypatch, module, name, factor):
    opt.clean_recording  # noqa: B018  This imports every module that uses it.
    patch_everywhere(monkeypatch, module, name, factor)
    cleaning = opt.clean_recording(scene.raw, scene.empty_room)
    usual = measure_average_snr(scene, apply_hfc(scene.raw))
    assert measure_average_snr(scene, cleaning.raw) > usual + 10
    assert sorted(cleaning.transfer.locked)[6] > 0.9
