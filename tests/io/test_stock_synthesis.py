"""Stock Synthesis's Report.sso, against tables that were taken from it independently."""

import re

import numpy as np
import pandas as pd
import pytest

import bayeshom as bh


@pytest.fixture
def folder(third_party):
    return third_party / "western-rebuilding"


@pytest.mark.parametrize("year", [2019, 2020])
def test_the_stock_is_the_assessments(folder, year):
    opened = bh.open_stock(folder / f"Report_{year}.sso")
    stock, at_age = opened._basis.stock, pd.read_csv(folder / f"at_age_{year}.csv")
    tables = {"n": stock.numbers, "f": stock.fishing_mortality, "m": stock.natural_mortality}
    tables |= {
        "stock_wt": stock.stock_weight,
        "catch_wt": stock.catch_weight,
        "mat": stock.maturity,
    }
    for name, table in tables.items():
        theirs = at_age.pivot(index="year", columns="age", values=name).to_numpy()
        np.testing.assert_allclose(table[0, :, 0, :15], theirs[:, :15], 1e-4, err_msg=name)
    assert stock.size[0, -1] == pytest.approx({2019: 811_685, 2020: 808_972}[year], rel=1e-4)
    assert stock.fbar_ages == (1, 10)
    assert ("may not have converged" in str(opened.project(replicates=10))) == (year == 2020)


@pytest.mark.slow
def test_the_commands_take_it(folder, run, tmp_path):
    report = folder / "Report_2019.sso"
    bh.load("western-sad").map(starts=1).save(tmp_path / "sad")
    (tmp_path / "plan.toml").write_text('replicates = 20\n[rules.ices]\nkind = "ices"\n')
    for command in (
        ["refpoints", report, "--replicates", 30, "--years", 60, "--f-steps", 8],
        ["forecast", report],
        ["mse", report, "--plan", "plan.toml"],
        ["compare", "sad", report],
    ):
        status, text = run(*command, "--out", "out")
        assert status == 0, text
    assert "NOT CONVERGED" not in (tmp_path / "out/compare.html").read_text()
    paths = pd.read_csv(tmp_path / "out/compare_trajectories.csv")
    ssb = paths[paths.fit.str.contains("sso") & (paths.quantity == "ssb")].iloc[-1]
    assert ssb.lower < ssb.estimate == pytest.approx(811_685, rel=1e-4)


@pytest.mark.parametrize(
    ("pattern", "new", "message"),
    [
        (r"V3\.30", "V3.24", "not a Report.sso of Stock Synthesis 3.30"),
        (r"(?m)^1 1 1( 1 1 1 1 1990 1 1990 B)", r"1 1 2\1", "does not have one row for each year"),
        (r"(?m)^1( 1 1 1 1 1 1 1990 1 1990 B)", r"2\1", "2 areas"),
        (r"(?m)^(1 2018 TIME 1 \S+ \S+) 811685", r"\1 900000", "SSB in 2018 is given as 900000"),
        (r"(?m)^(1 2018 TIME 1 \S+ \S+) 811685", r"\1 nan", r"line \d+, column 'SpawnBio'"),
        (r"(?s)\nAGE_SELEX.*", "", "no section"),
    ],
)
def test_what_was_not_checked_is_refused_by_name(folder, tmp_path, pattern, new, message):
    text, count = re.subn(pattern, new, (folder / "Report_2019.sso").read_text())
    assert count
    (tmp_path / "Report.sso").write_text(text)
    with pytest.raises(bh.InputError, match=message):
        bh.open_stock(tmp_path)


@pytest.mark.parametrize(
    ("name", "sexes", "first_age", "spawning_date"),
    [
        ("sardine-2025", 1, 0, 0),
        ("made-up/core-01", 1, 0, 0),  # whose SSB is that of the females' share
        ("made-up/wider-04", 2, 0, 0),
        ("made-up/wider-02", 2, 1, 3.5 / 12),
        ("made-up/wider-09", 2, 0, 3 / 12),
    ],
)
def test_later_versions_with_sexes_and_fleets(
    third_party, tmp_path, name, sexes, first_age, spawning_date
):
    """The made-up runs' reports are shortened, and so lack the line with the time of spawning."""
    run = third_party / "ss3" / name
    timing = f"\nSpawn_timing_in_season: {spawning_date}\n"
    (tmp_path / "Report.sso").write_text((run / "Report.sso").read_text() + timing)
    with pytest.raises(bh.InputError, match="not reported for a range of ages"):
        bh.open_stock(tmp_path)
    (tmp_path / "info.txt").write_text("minfbar 2\nmaxfbar 4\n")
    opened = bh.open_stock(tmp_path)
    stock = opened._basis.stock
    assert (len(stock.sexes), stock.ages[0]) == (sexes, first_age)
    assert stock.recruitment_lag == (spawning_date > 0)
    stated = dict(re.findall(r"(?m)^SSB_(\d+) (\S+)", (run / "ss_summary.sso").read_text()))
    np.testing.assert_allclose(stock.size[0], [float(stated[str(y)]) for y in stock.years], 1e-4)
    assert stock.ages[stock.fbar_columns].tolist() == [2, 3, 4]
    assert opened.project(replicates=10).tables


def test_an_agreed_f_needs_its_scale_where_the_run_reports_a_weighted_one(folder):
    stock = bh.open_stock(folder / "Report_2019.sso")
    points = {"fmsy": 0.074, "fpa": 0.074, "flim": 0.103, "blim": 834_480, "btrigger": 1_168_272}
    plan = {"fmsy": 0.074, "rules": {"ices": {"kind": "ices"}}}
    for unstated in (
        lambda: stock.forecast(**points),
        lambda: stock.forecast(intermediate_f=0.1),
        lambda: stock.refpoints(fmsy=0.074),
        lambda: stock.project(fmsy=0.074, advice_rule=True),
        lambda: bh.mse(stock, plan),
    ):
        with pytest.raises(bh.InputError, match="scale of (fmsy|intermediate_f) is not known"):
            unstated()
    plain, weighted = (stock.forecast(weighted_f=each, **points).table for each in (False, True))
    assert weighted.catch[0] > 1.1 * plain.catch[0]  # the many young fish are lightly fished
