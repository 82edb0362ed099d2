import numpy as np
import pytest
from helpers import estimate, medians

import bayeshom as bh
from bayeshom.advice.simulation.future import draw_future
from bayeshom.api.fit import result_of


def last(study, quantity):
    return medians(study, quantity).iloc[-1].to_numpy()


@pytest.mark.parametrize("name", ["cape-aspm", "southern-amish-simulated", "southern-schaefer"])
@pytest.mark.slow
def test_without_noise_fmsy_settles_at_msy_and_no_catch_at_k(name):
    fit = bh.load(name).map(starts=1)
    study = fit.project(
        catches=[0], f=[estimate(fit, "f_msy")], years=500, replicates=1, noise=False, bycatch=False
    )
    size = last(study, "biomass" if name == "southern-schaefer" else "ssb")
    np.testing.assert_allclose(
        size, [estimate(fit, "carrying_capacity"), estimate(fit, "b_msy")], rtol=1e-5
    )
    assert last(study, "catch")[1] == pytest.approx(estimate(fit, "msy"), rel=1e-5)


def test_capes_future_is_the_papers(cape_map):
    future = draw_future(cape_map._basis, np.zeros(2000, int), 30)
    pelagic, demersal = (other.yearly for other in future.start.environment.bycatch)
    assert np.max(pelagic[2:] + pelagic[1:-1] + pelagic[:-2]) == pytest.approx(12_000)
    assert pelagic[0].max() == 12_000 - 1466 - 967
    x = cape_map.idata.estimate
    rates = (
        result_of(cape_map).definition.tables["catch"].frame.demersal.loc[2000:]
        / x.exploitable_biomass.sel(fleet="demersal", year=slice(2000, None)).to_numpy()
    )
    assert demersal[0, 0] == pytest.approx(rates.mean() + 1.645 * rates.std(), rel=1e-3)
    logs = [np.log(future.start.environment.recruits(year, 5e5)) for year in (20, 21)]
    assert np.corrcoef(logs)[0, 1] == pytest.approx(0.47, abs=0.05)
    assert logs[0].std() == pytest.approx(0.5, abs=0.03)
    errors = np.log(
        future.index_errors(30)["desert_diamond"] / estimate(cape_map, "q_desert_diamond")
    )
    assert errors.std() == pytest.approx(estimate(cape_map, "sigma_desert_diamond"), rel=0.02)


@pytest.mark.slow
def test_every_scenario_meets_the_same_future(cape_posterior):
    table = cape_posterior.project(
        catches=[20_000, 1e6], rules={"same": lambda _: 20_000}, replicates=200
    ).table
    assert list(table.iloc[0, 1:]) == list(table.iloc[2, 1:])
    assert (table.catch_not_taken[0], table.mean_catch[0], table.catch_variability[0]) == (
        0,
        20_000,
        0,
    )
    assert table.catch_not_taken[1] > 0.8 and table.risk[1] > 0.9


def test_a_users_rule_sees_past_and_simulated_indices(one_cape_optimum):
    seen = []

    def rule(observed):
        seen.append(observed)
        return 10_000 * observed.indices["desert_diamond"][:, -1]

    one_cape_optimum.project(rules={"follow CPUE": rule}, years=3, replicates=50)
    assert [o.year for o in seen] == [2019, 2020, 2021]
    assert set(seen[0].indices["desert_diamond"][:, -1]) == {1.843}
    np.testing.assert_allclose(seen[1].catch[:, -1], 18_430)
    assert seen[1].indices["desert_diamond"][:, -1].std() > 0.1
    with pytest.raises(bh.InputError, match="must give a catch"):
        one_cape_optimum.project(rules={"bad": lambda _: np.nan})


def test_the_advice_rule_cuts_f_below_btrigger(amish_map):
    study = amish_map.project(
        advice_rule=True, fmsy=0.2, btrigger=5e6, years=200, noise=False, replicates=1
    )
    assert last(study, "fbar")[0] == pytest.approx(0.2 * last(study, "ssb")[0] / 5e6)


def test_an_ensemble_follows_its_weights():
    fits = [bh.load("southern-schaefer").with_priors(intrinsic_growth=r).map() for r in (0.33, 0.4)]
    alone = [fit.project(f=[0.1]).table.mean_catch[0] for fit in fits]
    assert bh.project(fits, [1, 3], f=[0.1]).table.mean_catch[0] == pytest.approx(
        np.average(alone, weights=[1, 3])
    )
    with pytest.raises(bh.InputError, match="replicates is outside the limit"):
        fits[0].project(replicates=10**9)
