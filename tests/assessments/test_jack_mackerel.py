import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import estimate

import bayeshom as bh
from bayeshom.api.assessment import Assessment, definition_of
from bayeshom.inference.density.density import Density
from bayeshom.io.jjm import read_jjm_control

FLEETS = "(N_Chile|SC_Chile_PS|FarNorth|Offshore_Trawl)"
SMOOTHNESS = "_(curvature|dome|block_change)"
# Our terms behind each of ADMB's, in the order of its report.
TERMS = [
    ".*_catch",
    FLEETS + "_ages",
    FLEETS + "_lengths",
    FLEETS + SMOOTHNESS,
    ".*_index",
    f"(?!{FLEETS}_).*_ages",
    f"(?!{FLEETS}_).*_lengths",
    f"(?!{FLEETS}_).*" + SMOOTHNESS,
    "recruitment_(curve|shrinkage|regularity)",
    "f_regularity",
    "q_.*",
    "steepness",
    "recruitment_level|.*_scale",
    ".*",
]


def reported(folder, name):
    text = (folder / "h1_1.07_1_R.rep").read_text()
    block = re.search(rf"\${name}\s*\n(.*?)\n\s*\$", text, re.S)[1]
    return np.array([line.split() for line in block.strip().splitlines()], float)


@pytest.fixture(scope="module")
def validated(third_party):
    """The table of `validate`, and its fits by variant, from one start each."""
    fits, usual = {}, Assessment.map

    def once(model):
        fit = usual(model, starts=1)
        return fits.setdefault(fit.run["variant"], fit)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Assessment, "map", once)
        return bh.validate("jack-mackerel"), fits


@pytest.mark.parametrize("year", [2023, 2024])
@pytest.mark.slow
def test_the_admb_run_is_reproduced(third_party, validated, year):
    table, fits = validated
    fit, folder = fits[f"admb-{year}"], third_party / f"jjm-{year}"
    assert set(table.verdict) == {"pass"} and fit.converged
    terms = pd.Series(fit.run["objective_terms"])
    ours = [terms[terms.index.str.fullmatch(pattern)].sum() for pattern in TERMS]
    np.testing.assert_allclose(ours, reported(folder, "Like_Comp")[0], atol=0.01)
    assert sum(ours[:-1]) == pytest.approx(ours[-1])
    ssb = 1000 * pd.DataFrame(reported(folder, "SSB")).set_index(0).loc[1970:year]
    np.testing.assert_allclose(estimate(fit, "ssb"), ssb[1], rtol=0.001)
    np.testing.assert_allclose(estimate(fit, "ssb", "sd"), ssb[2], rtol=0.01)
    numbers = 1000 * reported(folder, "N")[:, 1:]
    np.testing.assert_allclose(fit.idata.estimate.numbers_at_age, numbers, rtol=0.001)


@pytest.mark.parametrize("year", [2023, 2024])
@pytest.mark.slow
def test_a_users_own_run_becomes_the_same_model(third_party, validated, run, tmp_path, year):
    for file, place in (("h1_1.07.ctl", "config"), ("1.07.dat", "input")):
        (tmp_path / place).mkdir()
        shutil.copyfile(third_party / f"jjm-{year}" / file, tmp_path / place / file)
    assert run("init", "--from-jjm", "config/h1_1.07.ctl", "own")[0] == 0
    fit, density = (
        validated[1][f"admb-{year}"],
        Density(definition_of(bh.load("own", "admb"), "published")),
    )
    point = density.unconstrain({name: fit.idata.estimate[name].values for name in density.slices})
    assert density.objective().gradients(point[None])[0] == pytest.approx(fit.run["objective"])
    assert "No errors" in run("check", "own", "--priors", "estimated-steps")[1]


def test_a_runs_own_sigma_holds_for_its_admb_variant_under_both_sets_of_priors(
    third_party, run, tmp_path
):
    for file in ("h1_1.07.ctl", "1.07.dat"):
        text = (third_party / "jjm-2024" / file).read_text()
        (tmp_path / file).write_text(re.sub(r"(#SigmaR\s+)0.6", r"\g<1>0.8", text))
    assert run("init", "--from-jjm", "h1_1.07.ctl", "own")[0] == 0
    for priors in ("default", "published"):
        sigma = definition_of(bh.load("own", "admb"), priors).resolved["sigma_recruitment"]
        assert sigma.values == {"value": 0.8}


def test_an_earlier_last_year_leaves_the_priors_of_later_steps_valid(third_party):
    priors = bh.load("jack-mackerel", settings={"last_year": 2011}).priors()
    assert "step_sd_Chile_AcousN" not in set(priors.parameter)


def test_the_default_has_no_penalty_but_on_the_first_curves(third_party):
    model = bh.load("jack-mackerel").model
    assert all(re.fullmatch(".*_(curvature|dome)", p.name) for p in model.potentials)
    assert "sigma_recruitment" in [rv.name for rv in model.free_RVs]


@pytest.mark.parametrize(
    ("label", "place", "value", "named"),
    [
        ("nStocks", 0, 2, "several stocks"),
        ("SelMatrix", 23, 1, "other sharing of selectivity, for SC_Chile_PS"),
        ("SelMatrix", 27, 1, "other sharing of selectivity, for Chile_AcousN"),
        ("nregbyStock", 0, 2, "regimes"),
        ("SrType", 0, 1, "Ricker"),
        ("SrType", 0, 3, "mean recruitment"),
        ("AgeError", 0, 1, "ageing error"),
        ("Retro", 0, 2, "retrospective peel"),
        ("Steepness", 2, 6, "estimated steepness"),
        ("SigmaR", 2, 4, "estimated sigmaR"),
        ("phase_Rzero", 0, -4, "fixed R0"),
        ("Nyrs_sr_1", 0, 1998, "gaps in the curve years"),
        ("K", 2, 4, "estimated growth"),
        ("N_Mort", 2, 4, "estimated M"),
        ("npars_mage", 0, 2, "M by age"),
        ("Nyrs_Random_walk_M", 0, 1, "M changing over time"),
        ("qMatrix", 14, -3, "fixed q"),
        ("qpowMatrix", 0, 0.8, "index power"),
        ("RW_q_phases", 0, -1, "fixed q steps"),
        ("RW_q_yrs", 0, 2015, "a q step after a gap"),
        ("junk", 0, 1, "weights from growth"),
        ("F2_info", 0, 3, "double-logistic selectivity, for SC_Chile_PS"),
        ("F2_info", 2, -3, "fixed selectivity"),
        ("I3_info", 2, 5, "borrowed selectivity of Chile_CPUE"),
        ("F1_selchange", 3, 0, "above zero"),
        ("test", 0, 1, "control number"),
        ("ages", 0, 0, "recruit age 0"),
        ("lengthbin", 40, 55, "unequal length bins"),
        ("Inumlengthyears", 0, 2, "index lengths"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(
    third_party, tmp_path, label, place, value, named
):
    for file in ("h1_1.07.ctl", "1.07.dat"):
        text = (third_party / "jjm-2024" / file).read_text()
        pattern = rf"(#{label}\s+(?:\S+\s+){{{place}}})\S+"
        (tmp_path / file).write_text(re.sub(pattern, rf"\g<1>{value}", text, count=1))
    with pytest.raises(bh.InputError, match=rf"1\.07\.(ctl|dat), line \d+: .*{named}"):
        read_jjm_control(tmp_path / "h1_1.07.ctl")


@pytest.mark.slow
def test_a_zero_catch_is_fitted_as_admbs_likelihood_takes_it(third_party, tmp_path, run):
    """ADMB adds 0.0001 kt before it takes the log. That is 0.1 t."""
    for file in ("h1_1.07.ctl", "1.07.dat"):
        text = (third_party / "jjm-2024" / file).read_text()
        (tmp_path / file).write_text(re.sub(r"(#Fcaton\s+(?:\S+\s+){3})\S+", r"\g<1>0", text))
    status, text = run("init", "--from-jjm", "h1_1.07.ctl", "m")
    assert status == 0 and "N_Chile: the catch of zero in 1973 is fitted as 0.0001 kt" in text
    fit = bh.load("m", "admb").map(starts=1)
    assert fit.converged
    assert fit.idata.estimate["N_Chile_catch_expected"][3] == pytest.approx(0.1, rel=0.01)
