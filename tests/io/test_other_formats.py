import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import edit, estimate

import bayeshom as bh
from bayeshom.io.amish import read_amish_control
from bayeshom.io.lowestoft import read_quantity, read_tuning
from bayeshom.io.lowestoft_suite import read_suite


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
    assert (fleet.name, fleet.timing) == ("1st fleet", (0.5, 0.7))
    np.testing.assert_array_equal(fleet.table.frame, [[2, 0], *[[np.nan] * 2] * 3])


def test_an_index_file_finds_quantities_by_their_codes(tmp_path):
    for name, code in zip("abcd", (2, 3, 5, 6), strict=True):
        (tmp_path / f"{name}.txt").write_text(f"T\n1 {code}\n2001 2002\n1 2\n3\n0.{code}\n")
    (tmp_path / "stock.idx").write_text("My stock\n1\nA.TXT\nb.txt c.txt\nd.txt\ngone.txt\n")
    suite = read_suite(tmp_path / "stock.idx")
    assert suite.tables["natural_mortality"].frame.iloc[0, 0] == 0.5
    assert "gone.txt" in suite.notes[0]


@pytest.mark.parametrize("stock", ["nscod", "mack"])
@pytest.mark.slow
def test_lowestoft_files_to_a_report(third_party, run, tmp_path, stock):
    assert (
        run(
            "init",
            "--from-lowestoft",
            third_party / "lowestoft" / stock,
            "model",
            "--kind",
            "amish",
        )[0]
        == 0
    )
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


def small_suite(folder, name="{}.dat"):
    folder.mkdir(exist_ok=True)
    rows = {"cn": "0 5 6", "cw": "NA 2 3", "nm": ".2 .2 .2", "mo": "0 1 1"}
    for quantity, first in rows.items():
        text = f"T\n1 2\n2001 2003\n1 3\n1\n{first}\n" + f"{first.replace('NA', '0.5')}\n" * 2
        (folder / name.format(quantity)).write_text(text)
    tuning = "T\n101\nTrawl\n2001 2002\n1 1 0 1\n1 4\n1 1 2 3 4\n2 2 4 6 8\n"
    (folder / name.format("survey")).write_text(tuning)
    return folder


@pytest.mark.parametrize("name", ["{}.dat", "SW_COD_{}.dat", "cod 2020-{}-final.txt"])
@pytest.mark.parametrize("listed", [None, "{}", "D:\\my stocks\\{}", "/home/x/{}"])
def test_a_suite_is_found_under_the_names_and_paths_that_people_use(run, tmp_path, name, listed):
    suite = small_suite(tmp_path / "suite", name)
    if listed:
        lines = (listed.format(name.format(q)) for q in ("cn", "cw", "nm", "mo"))
        (suite := suite / "index.txt").write_text("\n".join(["Cod", "1", *lines]))
    assert run("init", "--from-lowestoft", suite, "m", "--kind", "amish")[0] == 0
    inputs = bh.load(tmp_path / "m")._default.inputs
    np.testing.assert_array_equal(inputs.arrays["fishery_weight"], [[0.5, 2, 3]] * 3)
    np.testing.assert_allclose(inputs.series_named("Trawl_ages").values, [[0.1, 0.2, 0.7]] * 2)


@pytest.mark.parametrize("kind", ["amish", "vpa"])
def test_a_suite_of_two_ages_is_refused(run, tmp_path, kind):
    suite = small_suite(tmp_path / "suite")
    (suite / "cn.dat").write_text("T\n1 2\n2001 2003\n1 2\n1\n" + "1 1\n" * 3)
    status, text = run("init", "--from-lowestoft", suite, "m", "--kind", kind)
    assert status == 2 and "cn.dat: a model by age needs 3 ages" in text


def test_two_stocks_in_one_folder_are_refused(tmp_path):
    small_suite(small_suite(tmp_path, "cod_{}.dat"), "ling_{}.dat")
    with pytest.raises(bh.InputError, match=r"several stocks \(cod, ling\)"):
        read_suite(tmp_path)


@pytest.mark.parametrize("suite", ["whitehake", "bluefin", "bluefin/bfte2014-INDEX.txt"])
def test_public_suites_are_read(third_party, run, suite):
    assert (
        run("init", "--from-lowestoft", third_party / "lowestoft" / suite, "m", "--kind", "amish")[
            0
        ]
        == 0
    )
    assert "No errors found" in run("check", "m")[1]


@pytest.mark.parametrize(("stock", "fbar"), [("nsher", "2-6"), ("whb2025", "3-7")])
def test_new_folders_come_near_sams_results(third_party, run, tmp_path, stock, fbar):
    suite = third_party / "sam" / stock
    status, text = run("init", "--from-lowestoft", suite, "m", "--kind", "amish", "--fbar", fbar)
    assert status == 0 and "left out" not in text
    assert all(word in text for word in ("flat_from_age", "block_starts", "Steepness"))
    fit, sam = bh.load(tmp_path / "m").map(starts=1), pd.read_csv(suite / "ref_series.csv")
    assert fit.converged
    for name in ("ssb", "fbar"):
        ours, theirs = (
            estimate(fit, name),
            sam[sam.quantity == f"log{name}"].iloc[: len(estimate(fit, name))],
        )
        assert ((theirs.low <= ours) & (ours <= theirs.high)).mean() > 2 / 3


def test_gaps_in_a_suite_are_missing_observations(run, tmp_path):
    suite = small_suite(tmp_path / "suite")
    for name, rows in {
        "cn": "1 5 6\n-1 -1 -1\n2 NA 4\n1 1 1",
        "cw": "1 2 3\nNA NA NA\n1 2 3\n1 2 3",
    }.items():
        (suite / f"{name}.dat").write_text(f"T\n1 2\n2000 2003\n1 3\n1\n{rows}\n")
    for name, row in {"nm": ".2 .2 .2", "mo": "0 1 1"}.items():
        (suite / f"{name}.dat").write_text(f"T\n1 2\n2000 2003\n1 3\n2\n{row}\n")
    tuning = "T\n101\nTrawl\n2003 2005\n1 1 0 1\n1 3\n1 1 -1 3\n1 2 4 6\n1 1 1 1\n"
    (suite / "survey.dat").write_text(tuning)
    status, text = run("init", "--from-lowestoft", suite, "m", "--kind", "amish")
    assert status == 0 and "2001 is unknown" in text and "left out 2005" in text
    inputs = bh.load(tmp_path / "m")._default.inputs
    found = {s.name: dict(zip(s.years, s.values.tolist(), strict=True)) for s in inputs.series}
    assert found["fishery_catch"] == {2000: 29, 2002: 14, 2003: 6}
    assert found["Trawl_index"] == {2003: 4, 2004: 12}
    assert found["Trawl_ages"][2003] == [0.25, 0, 0.75]
    status, text = run("init", "--from-lowestoft", suite, "v", "--kind", "vpa")
    assert status != 0 and "cn.dat, row 7, year 2001" in text and "Without --kind vpa" in text


def test_ages_never_caught_and_end_years_without_a_catch_are_left_out_and_named(run, tmp_path):
    suite = small_suite(tmp_path / "suite")
    for name, row in {"cn": "0 5 6 7", "cw": "1 2 3 4", "nm": ".2 " * 4, "mo": "0 1 1 1"}.items():
        last = "-1 " * 4 if name == "cn" else row
        (suite / f"{name}.dat").write_text("T\n1 2\n2001 2004\n1 4\n1\n" + f"{row}\n" * 3 + last)
    status, text = run("init", "--from-lowestoft", suite, "m", "--kind", "amish")
    assert status == 0 and "no catch for 2004" in text and "catches ages 2 and older" in text
    assert bh.load(tmp_path / "m")._default.inputs.arrays["fishery_span"].tolist() == [2, 4]


def test_xsa_from_lowestoft_files_gives_the_published_plaice(third_party, run, tmp_path):
    suite = third_party / "lowestoft/plaice-3m"
    assert run("init", "--from-lowestoft", suite, "m", "--kind", "vpa", "--fbar", "3-13")[0] == 0
    settings = {"plateau_age": 12, "f_shrinkage": False, "xsa.least_se": 0.5}
    settings["fleets"] = {"EU BOTTOM TRAWL SURVEY": {"first_year": 1994}}
    fit = bh.load(tmp_path / "m", settings=settings).classical()
    published = pd.read_csv(third_party / "lowestoft/plaice-3m-xsa.csv")
    np.testing.assert_allclose(estimate(fit, "recruitment"), published.rec, rtol=0.002)
    np.testing.assert_allclose(estimate(fit, "ssb")[6:], published.ssb[6:], rtol=0.002)


def test_a_file_with_length_bins_is_named_as_another_layout(third_party):
    with pytest.raises(bh.InputError, match="layout of AMAK or JJM"):
        read_amish_control(third_party / "jjm-2024/h1_1.07.ctl")
