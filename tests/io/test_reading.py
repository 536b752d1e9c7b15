import mne
import numpy as np
import pytest
from helpers import axes, join_rows, positions, table_rows
from numpy.testing import assert_allclose

import mne_optarray as opt

HELMET = opt.make_hemisphere_array(20, 0.1, n_axes=2)
ROWS = table_rows(HELMET)
TEXT = join_rows(ROWS)


def with_column(rows, heading, cell):
    return [[*rows[0], heading], *([*row, cell] for row in rows[1:])]


def with_cell(column, cell):
    rows = [list(row) for row in ROWS]
    rows[2][column] = cell
    return join_rows(rows)


def read(tmp_path, content, **options):
    path = tmp_path / "helmet_positions.tsv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return opt.read_array(path, **options)


SAVED_FORMS = {
    "plain": TEXT,
    **{
        name: TEXT.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")
    },
    "code page": join_rows(with_column(ROWS, "Größe", "µ")).encode("cp1252"),
    "windows": join_rows(ROWS, newline="\r\n"),
    "old mac": join_rows(ROWS, newline="\r"),
    "commas": join_rows(ROWS, ", "),
    "spaces": join_rows(ROWS, "   "),
    "decimal comma": join_rows(ROWS, ";").replace(".", ","),
    "quoted": join_rows([[f'"{cell}"' for cell in row] for row in ROWS], ","),
    "title and blanks": "Our helmet\n\n" + TEXT.replace("\n", "\n\t\t\n"),
    "upper case": TEXT.upper(),
    "reversed columns": join_rows([row[::-1] for row in ROWS]),
    "repeated extra": join_rows(with_column(with_column(ROWS, "x", "1"), "x", "2")),
    "note": TEXT + "Helmet: adult, small\n",
    "total": TEXT + "Total" + "\t0.5" * 6,
    "empty slot": join_rows(
        [*with_column(ROWS, "Sensor", "LJ"), ["Q", *"111100", "none"]]
    ),
    "millimetres": join_rows(table_rows(HELMET, 1000)),
    "centimetres": join_rows(table_rows(HELMET, 100)),
    "unit column": join_rows(with_column(table_rows(HELMET, 1000), "Units", "mm")),
    "unit in heading": join_rows(table_rows(HELMET, 100)).replace("Px", "Px [cm]"),
    "unicode minus": TEXT.replace("\t-", "\t\u2212"),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, form):
    info = read(tmp_path, SAVED_FORMS[form])
    assert info.ch_names == HELMET.ch_names
    assert info["dev_head_t"] is None
    assert_allclose(positions(info), positions(HELMET), atol=1e-8)
    assert_allclose(axes(info), axes(HELMET), atol=1e-8)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no sensor positions"),
        (bytes(range(256)) * 4, "not text"),
        (join_rows([row[:4] for row in ROWS]), "Ox, Oy and Oz"),
        (join_rows(ROWS[:1]), "no MEG channel"),
        (with_cell(1, "#DIV/0!"), "line 3.*not a number"),
        (with_cell(1, "1e999"), "line 3.*not a number"),
        (with_cell(5, ""), "line 3.*incomplete"),
        (with_cell(0, ""), "line 3 has no name"),
        (with_cell(0, "S001-Z"), "unique"),
        (with_cell(1, "0.1\t0.2"), "line 3 has 8 cells"),
        (join_rows(with_column(ROWS, "Px", "0")), "2 different columns"),
        (join_rows(with_column(ROWS, "Units", "mm")), "right units"),
        (
            join_rows(with_column(ROWS, "Units", "m")) + "Q\t9\t9\t9\t0\t0\t1\tmm",
            "mixes",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_broken_tables_name_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_a_small_patch_needs_its_units(tmp_path):
    patch = opt.make_patch_array(shape=(3, 3), radius=0.1)
    text = join_rows(table_rows(patch, 1000))
    with pytest.raises(ValueError, match="Pass units"):
        read(tmp_path, text)
    assert_allclose(
        positions(read(tmp_path, text, units="mm")), positions(patch), atol=1e-9
    )


def test_guesses_are_warned_of(tmp_path):
    with pytest.warns(RuntimeWarning, match="Windows-1252"):
        assert read(tmp_path, with_cell(0, "Zoë").encode("cp1252")).ch_names[1] == "Zoë"
    with pytest.warns(RuntimeWarning, match="left out: spare"):
        assert read(tmp_path, TEXT + "spare" + "\tn/a" * 6).ch_names == HELMET.ch_names
    with pytest.warns(RuntimeWarning, match="S001-Y.*not unit vectors"):
        read(tmp_path, with_cell(4, "5"))


def test_the_channel_list_gives_types_and_status(tmp_path):
    listing = [["name", "type", "status"], ["S001-Z", "MEGREFMAG", "good"]]
    listing += [["S001-Y", "MEGMAG", "bad"], ["T1", "TRIG", "good"]]
    (tmp_path / "helmet_channels.tsv").write_text(join_rows(listing))
    for info in (
        read(tmp_path, TEXT),
        opt.read_array(tmp_path / "helmet_channels.tsv"),
    ):
        assert info.ch_names == HELMET.ch_names[1:]
        assert info["bads"] == ["S001-Y"]


def test_fif_files(tmp_path):
    info, path = HELMET.copy(), tmp_path / "array.fif"
    info["chs"][2]["loc"][:] = np.nan
    info["dev_head_t"]["trans"][2, 3] = 0.0625
    mne.io.write_info(path, info)
    with pytest.warns(RuntimeWarning, match="marked bad: S002-Z"):
        loaded = opt.read_array(path)
    assert loaded["bads"] == ["S002-Z"]
    assert loaded["dev_head_t"] == info["dev_head_t"]
    for content in (path.read_bytes()[:300], b"", b"not a FIF file"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="Cannot read channels"):
            opt.read_array(path)
    with pytest.raises(FileNotFoundError, match="no file"):
        opt.read_array(tmp_path / "missing.fif")


@pytest.mark.parametrize(
    ("name", "metres", "count"),
    [
        ("helmets/M1p5_adult_S_info.tsv", 1, 192),
        ("helmets/M1p5_4YO_locs.tsv", 1, 192),
        ("fil/sub-noise_positions.tsv", 1e-3, 68),
    ],
)
def test_real_helmets(data, name, metres, count):
    info = opt.read_array(data / name)
    table = np.loadtxt(data / name, delimiter="\t", skiprows=1, usecols=range(1, 7))
    assert [channel["coil_type"] for channel in info["chs"]] == [8002] * count
    assert_allclose(positions(info), metres * table[:, :3])
    assert_allclose(axes(info), table[:, 3:], atol=1e-3)
