import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mne_optarray as opt
from mne_optarray.cli import _make_parser
from mne_optarray.design.criteria import CRITERIA
from mne_optarray.io.units import METRES
from mne_optarray.scorecard.catalog import EXTRAS

pytestmark = pytest.mark.usefixtures("coarse_cortex")
LAYERS = [
    "physics",
    "checks",
    "digests",
    "text",
    "references",
    "progress",
    "threads",
    "sensors",
    "io",
    "head",
    "arrays",
    "simulation",
]
LAYERS += ["metrics", "cleaning"]
LAYERS += ["design", "helmet", "sweeps", "scorecard"]
LAYERS += ["viz", "report", "study", "cli"]
ROOT = Path(opt.__file__).parent
MODULES = [path for path in sorted(ROOT.rglob("*.py")) if path != ROOT / "__init__.py"]


def imported_names(node, package):
    if isinstance(node, ast.Import):
        return [alias.name.split(".") for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        base = package[: len(package) - node.level + 1] if node.level else []
        base += node.module.split(".") if node.module else []
        return [[*base, alias.name] for alias in node.names]
    return []


def find_layer(name):
    return LAYERS.index(name[1])


@pytest.mark.parametrize("path", MODULES, ids=lambda path: path.stem)
def test_imports_respect_the_layers(path):
    parts = path.relative_to(ROOT.parent).with_suffix("").parts
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        for name in imported_names(node, list(parts[:-1])):
            if name[0] == "mne":
                assert parts[1] != "physics"
                assert not any(part.startswith("_") for part in name)
            elif name[0] == "mne_optarray" and name[1] != "__version__":
                is_plot_method = name[1] == "viz" and node not in tree.body
                assert is_plot_method or find_layer(name) <= find_layer(parts)


def test_the_cleaning_calls_neither_the_tuner_nor_the_probes():
    code = "import sys, mne_optarray.cleaning.recording; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "cleaning.planning" in loaded
    assert not re.search(r"cleaning\.(tuning|transfer)", loaded)


@pytest.mark.parametrize("name", opt.__all__)
def test_public_names_are_documented(name):
    item = getattr(opt, name)
    assert item.__doc__
    if inspect.isfunction(item):
        heads = [line.split(" : ")[0] for line in item.__doc__.splitlines()]
        documented = {word.strip(" *") for head in heads for word in head.split(",")}
        assert set(inspect.signature(item).parameters) <= documented


def test_fields_in_tesla_can_differ():
    assert pytest.approx(300e-15) != 100e-15
    assert pytest.approx([300e-15], rel=0.1) != [100e-15]
    assert pytest.approx(300e-15, rel=0.1) == 310e-15


def test_no_test_compares_with_numpys_absolute_tolerance():
    for path in Path(__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            name = getattr(getattr(node, "func", None), "attr", "")
            if name in ("allclose", "isclose"):
                assert "atol" in [word.arg for word in node.keywords], path


def test_import_and_help_load_nothing_heavy():
    code = "import sys, mne_optarray.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_commands_offer_what_the_library_does():
    def choices(command, flag):
        commands = _make_parser()._subparsers._group_actions[0].choices
        return set(commands[command]._option_string_actions[flag].choices)

    assert choices("design", "--criterion") == set(CRITERIA)
    assert choices("evaluate", "--extra") == set(EXTRAS)
    assert choices("evaluate", "--units") == {"auto", *METRES}


@pytest.mark.parametrize("name", opt.__all__)
def test_arguments_follow_one_convention(name):
    if not inspect.isfunction(function := getattr(opt, name)):
        assert name[0].isupper()
        return
    arguments = inspect.signature(function).parameters
    named = [key for key, a in arguments.items() if a.kind is not a.VAR_KEYWORD]
    last = ["axes", "show"] if name.startswith("plot_") else ["verbose"]
    assert named[-len(last) :] == last
    for key in {*last, "rng", "overwrite", "n_jobs", "picks"} & {*named}:
        assert arguments[key].kind is inspect.Parameter.KEYWORD_ONLY


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "doc" / "api.rst").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^    (\w+)$", page, re.MULTILINE)) == sorted(opt.__all__)


def test_the_citation_is_of_this_version():
    citation = (Path(__file__).parents[1] / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {opt.__version__}\n" in citation


@pytest.mark.parametrize("folder", ["benchmarks", "trials"])
def test_the_scripts_import_only_what_exists(folder):
    for path in sorted((Path(__file__).parents[1] / folder).glob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            name = (isinstance(node, ast.ImportFrom) and node.module) or ""
            if name.startswith(("mne_optarray", "trials")):
                wanted = [alias.name for alias in node.names]
                module = __import__(name, fromlist=wanted)
                assert [n for n in wanted if not hasattr(module, n)] == [], path.name
