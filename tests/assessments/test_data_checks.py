import numpy as np
import pytest
from helpers import copy_of, edit

import bayeshom as bh


@pytest.mark.parametrize(
    ("model", "file", "old", "new", "message"),
    [
        (
            "cape-aspm",
            "catch.csv",
            "1960,62900,3712,0\n",
            "",
            "catch.csv, year 1960, column 'pelagic': no value",
        ),
        (
            "cape-aspm",
            "catch.csv",
            "1960,62900",
            "1960,",
            "catch.csv, row 14, year 1960, column 'pelagic'",
        ),
        (
            "cape-aspm",
            "indices.csv",
            "2018,",
            "2019,",
            "indices.csv, row 35, year 2019.*outside the catch years",
        ),
        (
            "cape-aspm",
            "indices.csv",
            "2003,0.622",
            "2003,0",
            "column 'desert_diamond': an index of zero",
        ),
        ("cape-aspm", "indices.csv", "97.36,0.13", "97.36,", "year 1986, column 'spring_cv'"),
        (
            "cape-aspm",
            "model.toml",
            '[indices.dual_rights]\nfleet = "midwater"',
            "",
            "unknown column 'dual_rights'.*Valid",
        ),
        (
            "cape-aspm",
            "spring_lengths.csv",
            "1987,",
            "1985,0,0,0,0,0,0,0,0,0\n1987,",
            "row 4.*whole composition is zero",
        ),
        ("cape-aspm", "model.toml", "plus_group =", "plus_grup =", "Did you mean 'plus_group'"),
        (
            "cape-aspm",
            "model.toml",
            "dip =",
            "dipp =",
            "unknown setting 'indices.desert_diamond.dipp'.*fleet, table",
        ),
        (
            "cape-aspm",
            "model.toml",
            'msy_fleet = "midwater"',
            'msy_fleet = "mid"',
            "unknown fleet 'mid'",
        ),
        (
            "cape-aspm",
            "model.toml",
            "[data]",
            '[data]\nextra = "catch.csv"',
            "unknown table 'extra'",
        ),
        ("cape-aspm", "model.toml", "plus_group = 10", "plus_group = ", "not valid TOML.*line"),
        (
            "cape-aspm",
            "priors/default.toml",
            "[q_spring]",
            "[q_sprng]",
            "default.toml: unknown prior 'q_sprng'",
        ),
        ("southern-amish-simulated", "model.toml", "0.36, 0.82", "36, 82", "above 1"),
        (
            "southern-amish-simulated",
            "model.toml",
            "ages = [0, 11]",
            "ages = [0, 10]",
            "a value for each age 0-10",
        ),
        (
            "western-sad-simulated",
            "model.toml",
            "reference_age = 8",
            "reference_age = 11",
            "reference_age must lie",
        ),
    ],
)
def test_mistakes_are_refused_with_their_place(tmp_path, model, file, old, new, message):
    edit(copy_of(model, tmp_path) / file, old, new)
    with pytest.raises(bh.InputError, match=message):
        bh.load(tmp_path)


def test_maturity_above_one_in_a_table(tmp_path):
    (tmp_path / "mature.csv").write_text(
        "age,value\n" + "".join(f"{a},{100 * (a > 2)}\n" for a in range(12))
    )
    with pytest.raises(bh.InputError, match="mature.csv.*column '3': maturity is above 1"):
        bh.load(
            "western-sad-simulated",
            settings={"maturity": "maturity"},
            data={"maturity": tmp_path / "mature.csv"},
        )


def test_a_missing_row_is_an_empty_cell_and_order_does_not_matter(tmp_path):
    path = copy_of("cape-aspm", tmp_path) / "indices.csv"
    _, header, *rows = path.read_text().splitlines()
    path.write_text(
        "\n".join([header.upper(), *(row for row in reversed(rows) if not row.endswith(",,,,,,"))])
    )
    for ours, usual in zip(
        *(bh.load(m)._default.inputs.series for m in (tmp_path, "cape-aspm")), strict=True
    ):
        np.testing.assert_array_equal(ours.years, usual.years)
        np.testing.assert_array_equal(ours.values, usual.values)


def test_wrong_units_show_as_a_warning(third_party):
    assert (
        "973 times the total catch"
        in bh.load("southern-amish", settings={"weight_in_grams": False}).warnings[0]
    )
