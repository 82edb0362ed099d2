import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import copy_of, edit
from numpy.random import default_rng

import bayeshom as bh
from bayeshom.api.published import Case, Figure, Published
from bayeshom.io.folder import BUNDLED

# The figures that must pass outright: a known difference is no excuse for these.
MUST_PASS = {
    "cape-aspm": r"2007.*/(carrying_capacity|exploitable_biomass\[|recruitment)",
    "western-sad": r"Base case|Without",
    "western-ss3": r"The saved optimum",
    "southern-amish": r"ADMB|Table 1/(Blim|Btrigger)",
    "southern-schaefer": r"Table 2/|Table 3|Tables 4",
    "mackerel-growth": r"p_value|Table 1/cv\[[^9]|slope\[([4-9]|1\d)",
}


@pytest.fixture(autouse=True)
def own_seeds(monkeypatch):
    """Recorded values belong to their seed. NumPy's draws are the same on every processor."""
    monkeypatch.setattr(np.random, "default_rng", default_rng)


@pytest.mark.parametrize("model", MUST_PASS)
@pytest.mark.slow
def test_the_published_figures(third_party, model):
    table = bh.validate(model)
    required = table[(table.case + "/" + table.figure).str.count(MUST_PASS[model]) > 0]
    assert len(required) and set(required.verdict) == {"pass"}
    assert set(table.verdict) <= {"pass", "known difference"}
    causes = table.cause[table.verdict == "known difference"]
    assert (causes != "").all() and not causes.str.contains("Record our value").any()


def only_the_first_case(folder):
    path = copy_of("cape-aspm", folder) / "published.toml"
    path.write_text("[[case]]".join(path.read_text().split("[[case]]")[:2]))
    assert len(tomllib.loads(path.read_text())["case"]) == 1
    return folder


def test_with_the_1962_catch_of_the_later_paper_every_year_of_2007s_series_agrees(
    third_party, tmp_path, monkeypatch
):
    data = tmp_path / "data/cape-2007"
    shutil.copytree(third_party / "cape-2007", data, copy_function=shutil.copyfile)
    catch, later = (
        pd.read_csv(folder / "catch.csv", index_col=0, comment="#")
        for folder in (data, BUNDLED / "models/cape-aspm")
    )
    catch.loc[1962, "pelagic"] = later.pelagic[1962]
    catch.to_csv(data / "catch.csv")
    monkeypatch.setenv("BAYESHOM_DATA", str(data.parent))
    table = bh.validate(only_the_first_case(tmp_path / "m")).query("figure != 'objective'")
    assert table.figure.str.contains("worst of 58 years").sum() == 3
    np.testing.assert_allclose(table.ours, table.published, rtol=1e-4)


def test_a_case_without_its_data_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESHOM_DATA", str(tmp_path))
    table = bh.validate(only_the_first_case(tmp_path / "m"))
    assert set(table.verdict) == {"published only"} and "cape-2007/catch.csv" in table.cause[0]


@pytest.mark.slow
def test_an_unexplained_difference_fails(tmp_path, run):
    edit(copy_of("southern-schaefer", tmp_path / "m") / "published.toml", "52023", "53023")
    status, text = run("validate", "m")
    assert status == 1 and "1 FAIL" in text


@pytest.mark.parametrize(
    ("recorded", "ours", "verdict"),
    [
        (636e3, 637e3, "known difference"),
        (636e3, 520e3, "pass"),
        (636e3, 650e3, "FAIL"),
        (636e3, 5e9, "FAIL"),
        (636e3, np.nan, "FAIL"),
        (None, np.nan, "FAIL"),
        (None, 650e3, "FAIL"),
    ],
)
def test_a_known_difference_fails_when_it_moves(recorded, ours, verdict):
    published = Published(differences={"why": "A cause."}, case=[Case(name="a")])
    figure = Figure(published=512e3, known="why", ours=recorded)
    assert published.row(published.case[0], "ssb", figure, ours)["verdict"] == verdict


def test_an_empty_series_is_refused(tmp_path, third_party, monkeypatch):
    data = shutil.copytree(third_party / "cape-2007", tmp_path / "data/cape-2007")
    (path := data / "reference_series.csv").chmod(0o644)
    pd.read_csv(path).assign(ssb=np.nan).to_csv(path, index=False)
    monkeypatch.setenv("BAYESHOM_DATA", str(data.parent))
    with pytest.raises(bh.InputError, match="'ssb' is empty"):
        bh.validate(only_the_first_case(tmp_path / "m"))
