import shutil

import numpy as np
import pytest
from helpers import edit, estimate

import bayeshom as bh
from bayeshom.io.amish import read_amish_control
from bayeshom.io.lowestoft import read_quantity, read_suite, read_tuning


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("1\n1 2 # note\n3 4 9\nplain words", [[1, 2], [3, 4]]),
        ("2\n1\n2", [[1, 2], [1, 2]]),
        ("3\n0.2", [[0.2, 0.2], [0.2, 0.2]]),
        ("5\n1\n4e+00", [[1, 1], [4, 4]]),
    ],
)
def test_lowestoft_formats(tmp_path, body, expected):
    (tmp_path / "q.dat").write_text(f"Title\r\n1 2\r\n2001\t2002 # years\n3 4\n{body}\n")
    np.testing.assert_array_equal(
        read_quantity(tmp_path / "q.dat", []).complete([2001, 2002], [3, 4]), expected
    )


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1\n1 2\n3,5 4", "line 7, column 1"),
        ("1\n1 2", "promises 2 rows"),
        ("1\n1 2\n3 -9", "row 7.*negative"),
        ("4\n1", "format code"),
    ],
)
def test_lowestoft_refusals(tmp_path, body, message):
    (tmp_path / "q.dat").write_text(f"Title\n1 2\n2001 2002\n3 4\n{body}\n")
    with pytest.raises(bh.InputError, match=message):
        read_quantity(tmp_path / "q.dat", [])


def test_tuning_masks_before_dividing(tmp_path):
    (tmp_path / "t.dat").write_text(
        "T\n666\n1st fleet\n2001 2004\n1 1 0.5 0.7\n1 2\n2 4 0\n-1 -1 -1\n0 5 5\nNA 1 1\n"
    )
    (fleet,) = read_tuning(tmp_path / "t.dat", [])
    assert (fleet.name, fleet.timing) == ("1st fleet", 0.6)
    np.testing.assert_array_equal(fleet.table.frame, [[2, 0], *[[np.nan] * 2] * 3])


def test_an_index_file_finds_quantities_by_their_codes(tmp_path):
    for name, code in zip("abcd", (2, 3, 5, 6), strict=True):
        (tmp_path / f"{name}.txt").write_text(f"T\n1 {code}\n2001 2002\n1 2\n3\n0.{code}\n")
    (tmp_path / "stock.idx").write_text("My stock\n1\nA.TXT\nb.txt c.txt\nd.txt\ngone.txt\n")
    suite = read_suite(tmp_path / "stock.idx")
    assert suite.tables["natural_mortality"].frame.iloc[0, 0] == 0.5
    assert "gone.txt" in suite.notes[0]


@pytest.mark.parametrize("stock", ["nscod", "mack"])
def test_lowestoft_files_to_a_report(third_party, run, tmp_path, stock):
    assert run("init", "--from-lowestoft", third_party / "lowestoft" / stock, "model")[0] == 0
    status, text = run("fit", "model", "--out", "fit", *["--map"] * (stock == "mack"))
    assert status == 0 and "numbers × weights" not in text
    assert (tmp_path / "fit/report.html").exists()


def test_amish_files_as_they_are(third_party, run, tmp_path):
    assert run("init", "--from-amish", third_party / "southern-2015/hm.dat", "model")[0] == 0
    fit = bh.load(tmp_path / "model").map()
    assert fit.run["objective"] == pytest.approx(369.961, abs=0.01)
    assert estimate(fit, "recruitment")[0] == pytest.approx(4264850, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "option"),
    [
        ("Ricker\n2", "Ricker\n1", "Ricker"),
        ("means use\n0", "means use\n1", "ageing error"),
        ("0.15 0.05 -4", "0.15 0.05 4", "estimated natural mortality"),
        ("1 0.2 -4", "1 0.2 4", "power q"),
        ("(for the index)\n1", "(for the index)\n2", "selectivity type 2"),
        ("1 2 \n1 1 \n", "1 1 \n1 1 \n", "shared selectivity"),
    ],
)
def test_unsupported_amish_options_are_refused_by_name(third_party, tmp_path, old, new, option):
    for name in ("hm.dat", "hm2015_nozero.dat"):
        shutil.copyfile(third_party / "southern-2015" / name, tmp_path / name)
    edit(tmp_path / "hm.dat", old, new)
    with pytest.raises(bh.InputError, match=rf"hm.dat, line \d+.*{option}"):
        read_amish_control(tmp_path / "hm.dat")
