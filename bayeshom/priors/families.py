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

    scipy.stats has them all, but takes half a second to import.
    """

    cdf: Callable[..., Any]
    quantile: Callable[..., Any]
    log_density: Callable[..., Any]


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
        """For values inside the support."""
        with np.errstate(all="ignore"):
            standard = np.subtract(value, self.shift) / self.scale
            return self.standard.log_density(*self.shapes, standard) - np.log(self.scale)


def _normal(x: Any) -> Any:
    return -0.5 * (x**2 + math.log(2 * math.pi))


def _student(nu: Any, x: Any) -> Any:
    return -s.betaln(0.5, nu / 2) - 0.5 * np.log(nu) - (nu + 1) / 2 * np.log1p(x**2 / nu)


def _gamma(a: Any, x: Any) -> Any:
    return s.xlogy(a - 1, x) - x - s.gammaln(a)


_NORMAL = Standard(s.ndtr, s.ndtri, _normal)
_LOGNORMAL = Standard(
    lambda sd, x: s.ndtr(np.log(x) / sd),
    lambda sd, p: np.exp(sd * s.ndtri(p)),
    lambda sd, x: np.where(x > 0, _normal(np.log(x) / sd) - np.log(sd * x), -np.inf),
)
_HALF_NORMAL = Standard(
    lambda x: s.erf(x / math.sqrt(2)),
    lambda p: math.sqrt(2) * s.erfinv(p),
    lambda x: math.log(2) + _normal(x),
)
_STUDENT = Standard(s.stdtr, s.stdtrit, _student)
_HALF_CAUCHY = Standard(
    lambda x: np.arctan(x) * 2 / np.pi,
    lambda p: np.tan(p * np.pi / 2),
    lambda x: math.log(2) + _student(1, x),
)
_GAMMA = Standard(s.gammainc, s.gammaincinv, _gamma)
_INVERSE_GAMMA = Standard(
    lambda a, x: s.gammaincc(a, 1 / x),
    lambda a, p: 1 / s.gammainccinv(a, p),
    lambda a, x: np.where(x > 0, _gamma(a, 1 / x) - 2 * np.log(x), -np.inf),
)
BETA = Standard(
    s.betainc,
    s.betaincinv,
    lambda a, b, x: s.xlogy(a - 1, x) + s.xlog1py(b - 1, -x) - s.betaln(a, b),
)
UNIFORM = Standard(np.asarray, np.asarray, np.zeros_like)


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
