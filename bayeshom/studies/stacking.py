"""Stacking weights that carry their own uncertainty (Yao et al. 2018).

With a few dozen observations, the best weights can be 1 and 0 between models that predict almost
equally well. So they are found for many Bayesian bootstraps of the observations, and averaged.
"""

import numpy as np
from scipy.special import softmax

_RESAMPLES = 500


def best_weights(densities: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The w that maximise  Σᵢ shareᵢ log Σₖ wₖ pₖᵢ,  given p as fit × observation."""
    from scipy.optimize import minimize

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        mixture = np.maximum(weights @ densities, 1e-12)
        return -float(shares @ np.log(mixture)), -densities @ (shares / mixture)

    count = len(densities)
    total = {"type": "eq", "fun": lambda w: w.sum() - 1, "jac": lambda w: np.ones(count)}
    start = np.full(count, 1 / count)
    bounds = [(0, 1)] * count
    found = minimize(loss, start, jac=True, bounds=bounds, constraints=total, tol=1e-10)
    return np.asarray(found.x / found.x.sum())


def averaged_weights(log_densities: np.ndarray) -> np.ndarray:
    """Each fit's mean weight and its 95% limits. The resamples are the same at every call."""
    densities = softmax(log_densities, axis=0)  # an observation's common factor has no effect
    shares = np.random.default_rng(0).dirichlet(np.ones(densities.shape[1]), _RESAMPLES)
    weights = np.array([best_weights(densities, own) for own in shares])
    return np.vstack([weights.mean(axis=0), np.quantile(weights, [0.025, 0.975], axis=0)])
