"""What the manual and the tutorials show keeps working.

``make doc`` runs the tutorials whole, so here their calls are only checked.
"""

import ast
import inspect
import re
import shlex
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

import mne_optarray as opt
from mne_optarray.cli import _make_parser, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.rst", *sorted(ROOT.glob("doc/*.rst"))]
SCRIPTS = [p for f in ("tutorials", "validation") for p in ROOT.glob(f"{f}/*.py")]
pytestmark = pytest.mark.usefixtures("coarse_cortex")


def list_blocks(page):
    pattern = r"code-block:: python\n((?:\n|    .*\n)+)"
    return [textwrap.dedent(b) for b in re.findall(pattern, page.read_text("utf-8"))]


def list_commands(page):
    text = page.read_text("utf-8").replace("\\\n", " ")
    return [shlex.split(c) for c in re.findall(r"(?m)^ +mne-optarray (.*)", text)]


@pytest.fixture
def names(tmp_path, monkeypatch):
    """The files and the variables that the pages take for granted."""
    monkeypatch.chdir(tmp_path)
    info = opt.make_scalp_array(n_sensors=24, n_axes=2)
    raw, room = opt.simulate_recording(info, duration=6, rng=0)
    for name in ("raw", "run1_raw", "run2_raw"):
        raw.save(f"{name}.fif")
    room.save("room.fif", verbose="error")
    opt.write_array("helmet.tsv", info)
    events = np.array([[1000, 0, 1], [3000, 0, 1]])
    yield {"mne": mne, "opt": opt, "raw": raw, "empty_room": room, "events": events}
    plt.close("all")


@pytest.mark.parametrize("path", [*PAGES, *sorted(SCRIPTS)], ids=lambda path: path.stem)
def test_every_call_and_command_is_understood(path):
    is_page = path.suffix == ".rst"
    for code in list_blocks(path) if is_page else [path.read_text("utf-8")]:
        for node in ast.walk(ast.parse(code)):
            owner = getattr(getattr(node, "func", None), "value", None)
            if getattr(owner, "id", None) == "opt":
                given = {word.arg: None for word in node.keywords if word.arg}
                signature = inspect.signature(getattr(opt, node.func.attr))
                assert signature.bind_partial(*node.args, **given)
    for words in list_commands(path):
        assert _make_parser().parse_args(words).run


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:FigureCanvasAgg")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if list_blocks(page)], ids=lambda page: page.stem
)
def test_the_code_runs(page, names):
    for block in list_blocks(page):
        # These need a cluster, or a maker's file.
        if not re.search(r"scheduler_address|\.lvm|opt\.sweep", block):
            exec(block, names)
    if "cleaned" in names:
        assert names["cleaned"].get_data().std() < names["raw"].get_data().std() / 2


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "words",
    [
        pytest.param(
            words,
            id=" ".join(words[:4]),
            marks=pytest.mark.accuracy if words[0] in ("design", "evaluate") else (),
        )
        for words in {tuple(w): w for p in PAGES for w in list_commands(p)}.values()
        if not {"my_study", "s01"} & set(words)
    ],
)
def test_the_commands_run(words, names):
    assert main(words) == 0
