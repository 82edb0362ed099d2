import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import estimate

import bayeshom as bh

YEARS, CATCH = [2001, 2002, 2003, 2004], [100.0, 120, 150, 90]
CPUE, LOG_SE = np.array([900.0, 800, 600, 700]), np.array([0.1, 0.2, 0.3, 0.4])
CV = np.sqrt(np.exp(LOG_SE**2) - 1)


@pytest.fixture
def init(run, tmp_path):
    """Gives the status and text, and the new model's inputs if there is one."""

    def with_columns(columns, *options, year="year"):
        pd.DataFrame({year: YEARS, **columns}).to_csv(tmp_path / "t.csv", index=False)
        status, text = run("init", "--from-tables", "t.csv", *options, "m")
        return status, text, None if status else bh.load(tmp_path / "m")._default.inputs

    return with_columns


SPELLINGS = [
    *[(name, LOG_SE) for name in ("cpue_se", "SE", "cpue.logSE", "se_log_cpue", "CPUE s.e.")],
    *[(name, CV * CPUE) for name in ("cpue_se", "Std. Error", "SD(cpue)", "cpueSE")],
    *[(name, CV) for name in ("cpue_cv", "CV", "cv.cpue", "CPUE CV")],
    ("CV (%)", 100 * CV),
]


@pytest.mark.parametrize(("name", "errors"), SPELLINGS)
def test_a_column_of_errors_is_no_index(init, name, errors):
    columns = {"cpue": CPUE, name: errors}
    _, text, made = init({"catch": CATCH, **columns})
    tables = {"catch": pd.Series(CATCH, YEARS), "indices": pd.DataFrame(columns, YEARS)}
    given = bh.load("southern-schaefer", "all-indices", data=tables)._default.inputs
    for inputs in (made, given):
        assert [series.name for series in inputs.series] == ["cpue"]
        np.testing.assert_allclose(inputs.arrays["cpue_cv"], CV)
    assert f"{name}: " in text and "of 'cpue'" in text


@pytest.mark.parametrize(
    ("columns", "catch", "indices"),
    [
        ({"catch": CATCH, "effort": CATCH / CPUE}, CATCH, [CPUE]),
        ({"catch": CATCH, "effort (days)": LOG_SE, "CPUE (kg/day)": CPUE}, CATCH, [CPUE]),
        ({"catch rate": CPUE, "catch_cv": CV, "catch": CATCH, "TAC": CATCH}, CATCH, [CPUE]),
        ({"trawl catch": CATCH, "seine catch": 5, "survey": CPUE}, np.add(CATCH, 5), [CPUE]),
        ({"catch_a": 1, "catch_b": 2, "total catch": 3, "survey": CPUE}, [3] * 4, [CPUE]),
        ({"trawl": 1, "seine": 2, "total catch": 3, "cpue": CV}, [3] * 4, [CV]),
        ({"catch": CATCH, "survey": CPUE, "lower": CV, "upper": 1e4}, CATCH, [CPUE]),
    ],
)
def test_other_columns(init, columns, catch, indices):
    _, text, inputs = init(columns)
    np.testing.assert_allclose(inputs.arrays["catch"], catch)
    np.testing.assert_allclose([series.values for series in inputs.series], indices)
    assert all(f"  {name}: " in text for name in columns)


@pytest.mark.parametrize(
    ("columns", "role", "count"),
    [
        ({"cpue_nw": CPUE, "cpue_se": CPUE}, "cpue_se=index", 2),
        ({"cpue": CPUE, "survey": CPUE, "se": LOG_SE}, "se=log-se:survey", 2),
        ({"a": CPUE, "cv": 100 * CV}, "cv=percent-cv:a", 1),
        ({"a": CPUE, "discards": 3}, "discards=catch", 1),
        ({"a": CPUE, "landings": 3}, "landings=unused", 1),
        ({"cpue": CPUE, "records": 500}, "records=unused", 1),
        ({"cpue": CPUE, "survey stations": 50}, "survey stations=unused", 1),
        ({"SSB": CPUE, "Low_SSB": CV}, "Low_SSB=unused", 1),
        ({"cpue": CPUE, "cpue_q975": 1e4}, "cpue_q975=unused", 1),
        ({"cpue": CPUE, "log cpue": CV}, "log cpue=unused", 1),
        ({"cpue": CPUE, "Trawl": CV}, "Trawl=index", 2),
        ({"cpue": CPUE, "MEDITS": CPUE}, "MEDITS=index", 2),
        ({"cpue": CPUE, "seine effort": 3}, "seine effort=effort:catch", 2),
        ({"a": CPUE, "a_se": LOG_SE, "a_cv": CV}, "a_se=unused", 1),
    ],
)
def test_a_column_that_cannot_be_told_needs_its_role(init, columns, role, count):
    status, text, _ = init({"catch": CATCH, **columns})
    assert status == 2 and f"t.csv, column '{role.split('=')[0]}'" in text and "--role" in text
    assert len(init({"catch": CATCH, **columns}, "--role", role)[2].series) == count


@pytest.mark.parametrize(
    "names", [("official landings", "ICES catch"), ("reported catch", "catch")]
)
def test_two_figures_for_one_catch_are_not_added_up(init, names):
    columns = {names[0]: 950, names[1]: 1045, "cpue": CPUE}
    status, text, _ = init(columns)
    assert status == 2 and f"may overlap '{names[0]}'" in text
    assert set(init(columns, "--role", f"{names[0]}=unused")[2].arrays["catch"]) == {1045}


def test_a_fleet_is_not_added_to_its_own_total(init):
    columns = {"trawl": 1, "seine": 2, "total catch": 3, "cpue": CPUE}
    _, text, inputs = init(columns, "--role", "seine=catch")
    assert set(inputs.arrays["catch"]) == {3} and "the sum of trawl and seine" in text


def test_any_name_serves_the_only_candidate_and_a_file_of_indices(init, tmp_path):
    assert [series.name for series in init({"catch": CATCH, "MEDITS": CPUE})[2].series] == [
        "MEDITS"
    ]
    shutil.rmtree(tmp_path / "m")
    pd.DataFrame({"year": YEARS, "a": CPUE, "b": CPUE}).to_csv(tmp_path / "i.csv", index=False)
    assert len(init({"catch": CATCH}, "--index", "i.csv")[2].series) == 2


@pytest.mark.parametrize("role", ["cpue", "cpue=se", "cpue=weight", "other=index", "cpue=cv:catch"])
def test_a_bad_role_is_refused(init, role):
    status, text, _ = init({"catch": CATCH, "cpue": CPUE}, "--role", role)
    assert status == 2 and "--role" in text


@pytest.mark.parametrize("year", ["time", "Yr", "Año"])
def test_names_of_the_year(init, year):
    assert list(init({"catch": CATCH, "cpue": CPUE}, year=year)[2].coords["year"]) == YEARS


def test_a_table_of_errors_goes_by_name_before_order(init, tmp_path):
    errors = pd.DataFrame({"year": YEARS, "b": LOG_SE, "a": 2 * LOG_SE})
    errors.to_csv(tmp_path / "se.csv", index=False)
    inputs = init({"catch": CATCH, "a": CPUE, "b": CPUE}, "--errors", "se.csv")[2]
    np.testing.assert_allclose(inputs.arrays["b_cv"], CV)


def test_bigeye_in_jabbas_three_tables(third_party, run, tmp_path):
    catch, cpue, errors = (third_party / f"bigeye/{name}.csv" for name in ("catch", "cpue", "se"))
    assert run("init", "--from-tables", catch, "--index", cpue, "--errors", errors, "m")[0] == 0
    fit = bh.load(tmp_path / "m", settings={"fixed_observation_error": 0.1}).map()
    log_se = pd.read_csv(errors).Joint_late.dropna()
    variance = log_se**2 + 0.1**2 + estimate(fit, "sigma_JR2_late") ** 2
    np.testing.assert_allclose(fit.idata.estimate["JR2_late_spread"] ** 2, variance)
    assert fit.converged
    fox = bh.load(tmp_path / "m", "fox").priors().set_index("parameter")
    assert fox.prior["shape"] == "fixed at 1"
