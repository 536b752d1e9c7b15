import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from mne_optarray.head.cache import load_cached


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_OPTARRAY_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def load(text, inputs=b"input", write=None):
    write = write or (lambda path: path.write_text(text))
    return load_cached("x.txt", [inputs], write, Path.read_text, "a test entry")


def test_entries_are_reused_until_their_input_changes(folder):
    assert [load("first"), load("second"), load("third", b"other")] == [
        "first",
        "first",
        "third",
    ]


def test_a_damaged_entry_is_rebuilt(folder):
    load("first")
    (entry,) = folder.iterdir()
    entry.write_text("fir")
    assert [load("second"), load("third")] == ["second", "second"]


def test_a_killed_run_leaves_nothing_that_is_read(folder):
    code = (
        "import os; from mne_optarray.head.cache import load_cached\n"
        "def write(path): path.write_text('half'); os._exit(9)\n"
        "load_cached('x.txt', [b'input'], write, None, 'a test entry')"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    (leftover,) = folder.iterdir()
    os.utime(leftover, (0, 0))
    assert load("whole") == "whole"
    assert not leftover.exists()


def test_concurrent_first_runs(folder):
    everyone_is_writing = threading.Barrier(4, timeout=60)

    def write(path):
        path.write_text("half")
        everyone_is_writing.wait()
        path.write_text("whole")

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: load("", write=write), range(4)))
    assert results == ["whole"] * 4
    assert [path.read_text() for path in folder.iterdir()] == ["whole"]


def test_an_unusable_cache_only_costs_time(folder):
    folder.write_text("a file is in the way")
    with pytest.warns(RuntimeWarning, match="MNE_OPTARRAY_CACHE_DIR"):
        assert load("built") == "built"
