"""--laplace, in the models that have no states."""

import numpy as np
import pytest
from helpers import assert_gradient, estimate
from scipy.special import logsumexp

import bayeshom as bh
from bayeshom.api.assessment import definition_of
from bayeshom.inference.density.density import Density
from bayeshom.inference.point.objectives import Laplace
from bayeshom.inference.point.optimise import hessian


@pytest.mark.slow
def test_it_estimates_capes_sigma_r_which_a_map_cannot(run):
    status, text = run("fit", "cape-aspm", "--laplace", "--starts", 2, "--out", "fit")
    assert status == 0 and "Converged: Laplace objective" in text
    fit = bh.open_fit("fit")
    assert fit.run["random_effects"] == ["recruitment_deviation"] and not fit.run["on_bounds"]
    assert 0.1 < estimate(fit, "sigma_recruitment") < 0.4


@pytest.mark.parametrize("time", ["discrete", "continuous"])
@pytest.mark.slow
def test_its_integral_is_near_one_by_importance_sampling(time):
    settings = {"time": time, "laplace": True, "sigma_process": 0.07}
    model = bh.load("southern-schaefer", "state-space", settings=settings)
    fit = model.map(starts=1)
    assert "sigma_process, the SD of process_deviation, is fixed" in " ".join(fit.run["notes"])
    density = Density(fit._result.definition)
    objective = Laplace(density)
    point = density.unconstrain({name: fit._result.draws[name][0] for name in density.slices})
    random = np.sort(objective.integrated.marginal.random)
    curvature = hessian(objective.function.gradients, point)[np.ix_(random, random)]
    correction = (np.linalg.slogdet(curvature)[1] - len(random) * np.log(2 * np.pi)) / 2
    assert fit.run["objective_terms"]["Laplace correction"] == pytest.approx(correction, abs=1e-5)
    white = np.random.default_rng(0).standard_normal((5000, len(random)))
    points = np.tile(point, (len(white), 1))
    points[:, random] += np.linalg.solve(np.linalg.cholesky(curvature).T, white.T).T
    logs = (white**2).sum(axis=1) / 2 - objective.function.evaluate(points)[0]
    integral = correction - logsumexp(logs, b=1 / len(white))
    assert fit.run["objective"] == pytest.approx(integral, abs=0.1)
    assert_gradient(objective.integrated, objective.integrated.begin(point) + 0.02, 1e-5)


@pytest.mark.slow
def test_a_user_names_the_random_effects():
    with pytest.raises(bh.InputError, match="no random effects.*random_effects ="):
        bh.load("southern-schaefer").laplace()
    with pytest.raises(bh.InputError, match="unknown free parameter 'recruits'"):
        bh.load("southern-amish-simulated", settings={"random_effects": ["recruits"]}).laplace()
    names = ["recruitment_deviation", "f_deviation_fishery"]
    model = bh.load("southern-amish-simulated", settings={"random_effects": names})
    fit = model.laplace(starts=1)
    assert fit.converged and fit.run["random_effects"] == names
    assert estimate(fit, "sigma_recruitment") == pytest.approx(0.5, abs=0.2)  # as simulated
    assert definition_of(model, "published").resolved["sigma_recruitment"].is_fixed
    assert "by Laplace" in model.retro(1, method="laplace", hindcast=False, workers=1).title
