"""The distributions that a prior can have, under PyMC's names and parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special as s

Bounds = tuple[float, float]
REAL: Bounds = (-math.inf, math.inf)
POSITIVE: Bounds = (0.0, math.inf)


@dataclass(frozen=True)
class Standard:
    """A distribution before it is shifted and scaled. The functions take its shapes first.

    `name` is that in scipy.stats, which is too slow to import for the sake of a few quantiles.
    """

    name: str
    cdf: Callable[..., Any]
    quantile: Callable[..., Any]


@dataclass(frozen=True)
class Distribution:
    standard: Standard
    shapes: tuple[Any, ...] = ()
    shift: Any = 0.0
    scale: Any = 1.0

    def cdf(self, value: Any) -> Any:
        """For a value inside the support, or on its edge."""
        with np.errstate(divide="ignore"):
            return self.standard.cdf(*self.shapes, np.subtract(value, self.shift) / self.scale)

    def quantile(self, level: Any) -> Any:
        with np.errstate(divide="ignore"):
            return self.shift + self.scale * self.standard.quantile(*self.shapes, level)

    def log_density(self, value: Any) -> Any:
        from scipy import stats

        return getattr(stats, self.standard.name).logpdf(
            value, *self.shapes, self.shift, self.scale
        )


_ROOT_2 = math.sqrt(2)
_NORMAL = Standard("norm", s.ndtr, s.ndtri)
_LOGNORMAL = Standard(
    "lognorm", lambda sd, x: s.ndtr(np.log(x) / sd), lambda sd, p: np.exp(sd * s.ndtri(p))
)
_HALF_NORMAL = Standard("halfnorm", lambda x: s.erf(x / _ROOT_2), lambda p: _ROOT_2 * s.erfinv(p))
_STUDENT = Standard("t", s.stdtr, s.stdtrit)
_HALF_CAUCHY = Standard(
    "halfcauchy", lambda x: np.arctan(x) * 2 / np.pi, lambda p: np.tan(p * np.pi / 2)
)
_GAMMA = Standard("gamma", s.gammainc, s.gammaincinv)
_INVERSE_GAMMA = Standard(
    "invgamma", lambda a, x: s.gammaincc(a, 1 / x), lambda a, p: 1 / s.gammainccinv(a, p)
)
BETA = Standard("beta", s.betainc, s.betaincinv)
UNIFORM = Standard("uniform", np.asarray, np.asarray)


@dataclass(frozen=True)
class Family:
    """Without `make`, its distribution depends on the prior's bounds."""

    parameters: tuple[str, ...]
    support: Bounds
    make: Callable[..., Distribution] | None = None


FAMILIES = {
    "Normal": Family(("mu", "sigma"), REAL, lambda mu, sigma: Distribution(_NORMAL, (), mu, sigma)),
    "LogNormal": Family(
        ("mu", "sigma"),
        POSITIVE,
        lambda mu, sigma: Distribution(_LOGNORMAL, (sigma,), 0, np.exp(mu)),
    ),
    "HalfNormal": Family(
        ("sigma",), POSITIVE, lambda sigma: Distribution(_HALF_NORMAL, scale=sigma)
    ),
    "StudentT": Family(
        ("nu", "mu", "sigma"), REAL, lambda nu, mu, sigma: Distribution(_STUDENT, (nu,), mu, sigma)
    ),
    "HalfCauchy": Family(("beta",), POSITIVE, lambda beta: Distribution(_HALF_CAUCHY, scale=beta)),
    "Gamma": Family(
        ("alpha", "beta"), POSITIVE, lambda alpha, beta: Distribution(_GAMMA, (alpha,), 0, 1 / beta)
    ),
    "InverseGamma": Family(
        ("alpha", "beta"),
        POSITIVE,
        lambda alpha, beta: Distribution(_INVERSE_GAMMA, (alpha,), 0, beta),
    ),
    "Exponential": Family(("lam",), POSITIVE, lambda lam: Distribution(_GAMMA, (1,), 0, 1 / lam)),
    "Beta": Family(("alpha", "beta"), (0.0, 1.0)),
    "ZeroSumNormal": Family(("sigma",), REAL, lambda sigma: Distribution(_NORMAL, scale=sigma)),
    "Uniform": Family((), REAL),
    "Flat": Family((), REAL),
}
