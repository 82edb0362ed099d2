"""What `pm.set_data` sets reaches every part of the product, or is refused."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import SEED, SHORT, discrete_schaefer, estimate, tables_of
from scipy import stats

import bayeshom as bh
from bayeshom.api.fit import result_of


def scaled(assessment, name, factor):
    model = assessment.model
    pm.set_data({name: model[name].get_value() * factor}, model=model)
    return assessment


@pytest.mark.parametrize(
    ("name", "variable", "table", "columns"),
    [
        ("cape-aspm", "catch_data", "catch", None),
        ("southern-schaefer", "catch_data", "catch", None),
        ("southern-schaefer", "cpue_values", "indices", None),
        ("western-sad-simulated", "catch_data", "catch_numbers", None),
        ("southern-amish-simulated", "fishery_catch_values", "catch", ["fishery"]),
        ("southern-amish-simulated", "survey_index_values", "survey_index", ["index"]),
    ],
)
@pytest.mark.slow
def test_set_data_is_the_same_as_loading_those_data(name, variable, table, columns, tmp_path):
    frame = tables_of(name)[table]
    frame[columns or frame.columns] *= 1.25
    settings = {"starts": 1}
    edited = scaled(bh.load(name, priors="default", settings=settings), variable, 1.25)
    if name == "cape-aspm":
        settings = settings | {"filled_catch": False}
        frame = pd.DataFrame(
            bh.load(name).model["catch_data"].get_value() * 1.25,
            range(1949, 2019),
            list(bh.load(name).model.coords["fleet"]),
        )
    loaded = bh.load(name, priors="default", settings=settings, data={table: frame})
    pd.testing.assert_frame_equal(edited.priors(), loaded.priors())
    for data in loaded.model.data_vars:  # the model in the user's hands follows too
        np.testing.assert_allclose(edited.model[data.name].get_value(), data.get_value())
    edited.map().save(tmp_path)
    ours, theirs = bh.open_fit(tmp_path), loaded.map()
    for result in (
        lambda fit: fit.table("ices_summary"),
        lambda fit: fit.table("residuals"),
        lambda fit: fit.project(f=[0.1], replicates=20).table,
    ):
        pd.testing.assert_frame_equal(result(ours), result(theirs), rtol=1e-4, atol=1e-5)
    pd.testing.assert_frame_equal(
        *(each.retro(1, method="map", hindcast=False).table for each in (edited, loaded)), atol=1e-4
    )


def test_a_set_natural_mortality_reaches_the_forecast():
    edited = scaled(
        bh.load("southern-amish-simulated", priors="default"), "natural_mortality_data", 1.5
    )
    mortality = edited.model["natural_mortality_data"].get_value()
    fit = edited.map(starts=1)
    points = {"fmsy": 0.1, "fpa": 0.1, "flim": 0.2, "blim": 1e4, "btrigger": 1e4}
    loaded = bh.load(
        "southern-amish-simulated",
        priors="default",
        settings={"natural_mortality": mortality[0].tolist()},
    )
    pd.testing.assert_frame_equal(
        fit.forecast(**points).table, loaded.map(starts=1).forecast(**points).table, rtol=1e-5
    )
    np.testing.assert_array_equal(fit.idata.constant_data.natural_mortality_data, mortality)


def test_a_set_prior_is_the_prior_of_the_table_the_fit_and_its_studies():
    edited = scaled(discrete_schaefer(), "intrinsic_growth_prior_sigma", 0.1)
    row = edited.priors().set_index("parameter").loc["intrinsic_growth"]
    assert row.upper == pytest.approx(stats.lognorm.ppf(0.975, 0.05, scale=0.35))
    fit = edited.sample(seed=SEED, draws=300)
    assert estimate(fit, "intrinsic_growth", "sd") == pytest.approx(0.35 * 0.05, rel=0.25)
    table = fit.sensitivity(
        grid={"intrinsic_growth.median": [0.6]}, catches=(), sampler=SHORT
    ).table
    assert table.query("quantity == 'f_msy'")["median"].iloc[1] == pytest.approx(0.3, rel=0.05)


def test_setting_data_back_leaves_no_trace():
    assessment = scaled(discrete_schaefer(), "catch_data", 2)
    assert assessment.map(starts=1).run["edited_in_python"]
    fit = scaled(assessment, "catch_data", 0.5).map(starts=1)
    assert not fit.run["edited_in_python"]
    assert fit.run["objective"] == discrete_schaefer().map(starts=1).run["objective"]


@pytest.mark.parametrize(
    ("name", "variable", "factor", "message"),
    [
        ("southern-schaefer", "catch_data", -1, "catch"),
        ("southern-schaefer", "cpue_values", 0, r"at \[0\]: zero has no logarithm"),
        ("southern-schaefer", "cpue_values", np.nan, "not a number"),
        ("southern-schaefer", "sigma_cpue_prior_sigma", -1, "must be above zero"),
        ("southern-amish-simulated", "fishery_ages_values", 2, "must sum to 1"),
        ("southern-amish-simulated", "maturity_data", 100, "proportion"),
        ("cape-aspm", "maturity_data", 100, "proportion"),
        ("western-sad-simulated", "separable_values", 2, "Set 'catch_data' instead"),
    ],
)
def test_bad_values_are_refused(name, variable, factor, message):
    with pytest.raises(bh.InputError, match=message):
        scaled(bh.load(name), variable, factor).map(starts=1)


def test_a_stored_fit_keeps_the_data_that_were_set(request):
    """The Schaefer model with its catches doubled, and an added datum."""
    fit = bh.open_fit(request.config.rootpath / "tests/formats/1/edited-fit")
    catch = 2 * tables_of("southern-schaefer")["catch"].catch.to_numpy()
    np.testing.assert_array_equal(result_of(fit).definition.inputs.arrays["catch"], catch)
    assert fit.idata.observed_data.seen == 0.3 and "seen" in fit.diagnose().findings[-1]
