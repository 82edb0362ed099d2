"""A prior as a file or a Python caller states it, turned into its canonical form."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ConfigDict, Field
from scipy.special import ndtri

from bayeshom.errors import InputError, look_up, unknown
from bayeshom.io.schema import Schema, validate
from bayeshom.parallel import ignoring_warnings
from bayeshom.priors.families import FAMILIES
from bayeshom.priors.prior import Prior

_MOMENTS = ("median", "mean", "sd", "cv")
_SYNONYMS = {"mass": "probability", "prob": "probability", "dist": "distribution"}


class _Common(Schema):
    model_config = ConfigDict(allow_inf_nan=True)

    distribution: str | None = None
    bounds: tuple[float, float] | None = None
    range: tuple[float, float] | None = None
    probability: float | None = Field(None, gt=0, lt=1)
    lower: float | None = None
    upper: float | None = None
    relative_to: str | None = None
    noncentered: bool = False
    correlated_with: str | None = None
    correlation: float = Field(0.0, gt=-1, lt=1)
    unit: str = ""
    reason: str = ""


def as_entry(given: Any, where: str) -> dict[str, Any]:
    """A prior file's entry from a number (fixed), a dict, or a PreliZ distribution."""
    if isinstance(given, Mapping):
        items = given.items()
    elif isinstance(given, int | float | list | np.ndarray | np.number):
        items = {"fixed": given}.items()
    elif getattr(given, "params", None) is not None and hasattr(given, "param_names"):
        name = type(given).__name__
        keys = FAMILIES[name].parameters if name in FAMILIES else ()
        items = {
            "distribution": name,
            **{key: getattr(given, key) for key in keys or given.param_names},
        }.items()
    else:
        raise InputError(f"{where}: give a number, a dict or a PreliZ distribution, not {given!r}.")
    return {_SYNONYMS.get(key, str(key)): np.asarray(value).tolist() for key, value in items}


def number(key: str, value: Any, where: str) -> Any:
    try:
        read = np.asarray(value, float)
        valid = not isinstance(value, bool | str) and read.size and np.isfinite(read).all()
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError(f"{where}: {key} must be a number or a list of numbers, not {value!r}.")
    if key not in ("mu", "mean", "median", "fixed") and np.any(read <= 0):
        raise InputError(f"{where}: {key} must be above zero, not {value!r}.")
    return read if read.ndim else float(read)


def family_of(entry: Mapping[str, Any], where: str) -> str:
    names = {name: name for name in FAMILIES} | {"TruncatedNormal": "Normal", "HalfFlat": "Flat"}
    return look_up("distribution", str(entry["distribution"]), names, where)


def parse_prior(entry: Mapping[str, Any], where: str) -> Prior:
    for key in ("range", "bounds"):
        if isinstance(entry.get(key), str):
            raise InputError(f"{where}: write {key} in square brackets, as [LOW, HIGH].")
    common = validate(_Common, {k: v for k, v in entry.items() if k in _Common.model_fields}, where)
    stated = {key: value for key, value in entry.items() if key not in _Common.model_fields}
    shared: dict[str, Any] = common.model_dump(include={"relative_to", "unit", "reason"}) | {
        "source": where
    }
    if "fixed" in stated:
        if extra := set(entry) - {"fixed", *shared}:
            raise InputError(f"{where}: a fixed parameter cannot also have {', '.join(extra)}.")
        return Prior("Fixed", {"value": number("fixed", stated["fixed"], where)}, **shared)
    if common.distribution is None:
        raise InputError(f'{where}: give either distribution = "..." or fixed = VALUE.')
    name = family_of(entry, where)
    own = FAMILIES[name].parameters
    for key in stated:
        if key in (*_MOMENTS, "mu", "sigma") and not own:
            raise InputError(
                f"{where}: the prior is {name}, so it has no {key}. Give a distribution too."
            )
        if key not in own + _MOMENTS:
            raise unknown("setting", key, [*own, *_MOMENTS, *_Common.model_fields], where)
    values: dict[str, Any] = {
        key: value if isinstance(value, str) and key in own else number(key, value, where)
        for key, value in stated.items()
    }
    bounds, interval = _limits(common, name, where)
    if interval is not None:
        if values:
            raise InputError(f"{where}: give a range or {', '.join(values)}, not both.")
        values = _from_range(name, interval, common.probability or 0.95, bounds, where)
    elif set(values) != set(own):
        values = _from_moments(name, values, bounds, where)
    prior = Prior(
        name,
        {key: values[key] for key in own},
        bounds,
        noncentered=common.noncentered,
        correlated_with=common.correlated_with,
        correlation=common.correlation,
        **shared,
    )
    _check_options(prior, where)
    return prior


def _check_options(prior: Prior, where: str) -> None:
    plain_normal = prior.distribution == "Normal" and not prior.bounds
    if (prior.noncentered or prior.correlated_with) and not plain_normal:
        raise InputError(f"{where}: noncentered and correlated_with need a Normal without bounds.")
    if bool(prior.correlated_with) != bool(prior.correlation):
        raise InputError(f"{where}: give correlated_with and correlation together.")
    if prior.relative_to and prior.parents:
        raise InputError(f"{where}: a prior with relative_to cannot name another parameter.")
    if prior.distribution in ("Uniform", "Beta") and not math.isfinite(np.ptp(prior.support)):
        raise InputError(f"{where}: a {prior.distribution} prior needs a finite lower and upper.")


def _limits(common: _Common, name: str, where: str) -> tuple[Any, Any]:
    """The bounds, and the range that holds the stated probability."""
    bounds = common.bounds
    interval = common.range
    support = FAMILIES[name].support
    if common.lower is not None or common.upper is not None:
        pair = (
            support[0] if common.lower is None else common.lower,
            support[1] if common.upper is None else common.upper,
        )
        is_range = common.probability and not interval
        bounds, interval = (bounds, pair) if is_range else (pair, interval)
    if not FAMILIES[name].parameters and interval:
        if common.probability:
            raise InputError(f"{where}: a {name} prior takes lower and upper, with no probability.")
        bounds, interval = interval, None
    if common.probability and not interval:
        raise InputError(f"{where}: a probability needs range = [LOW, HIGH].")
    if bounds and name != "Beta":
        bounds = (max(bounds[0], support[0]), min(bounds[1], support[1]))
    if any(pair and not pair[0] < pair[1] for pair in (bounds, interval)):
        raise InputError(f"{where}: the lower limit must be below the upper one.")
    return (None if bounds == support else bounds), interval


def _from_range(
    name: str, interval: tuple[float, float], probability: float, bounds: Any, where: str
) -> dict[str, float]:
    low, high = interval
    support = (bounds if name == "Beta" else None) or FAMILIES[name].support
    if not support[0] <= low < high <= support[1] or math.isinf(high - low):
        raise InputError(f"{where}: a {name} cannot have the range {low:g} to {high:g}.")
    if name in ("Normal", "LogNormal"):  # equal tails, as ranges are usually meant
        if name == "LogNormal":
            low, high = np.log(number("the range", [low, high], where))
        return {"mu": (low + high) / 2, "sigma": (high - low) / 2 / ndtri((1 + probability) / 2)}
    import preliz

    if name == "Beta":
        low, high = ((limit - support[0]) / (support[1] - support[0]) for limit in interval)
    if not hasattr(preliz, name) or name == "ZeroSumNormal":
        raise InputError(f"{where}: state a {name} by its parameters, not by a range.")
    found = getattr(preliz, name)()
    with ignoring_warnings():  # the miss is checked below
        preliz.maxent(found, low, high, probability, plot=False)
    if not abs(found.cdf(high) - found.cdf(low) - probability) < 0.005:
        raise InputError(f"{where}: no {name} has {probability:g} in that range. Choose another.")
    return {key: float(getattr(found, key)) for key in FAMILIES[name].parameters}


def _from_moments(name: str, given: dict[str, Any], bounds: Any, where: str) -> dict[str, Any]:
    keys = set(given)
    if name == "LogNormal" and keys in ({"median", "sigma"}, {"median", "cv"}):
        median = number("the median", given["median"], where)
        sigma = given["sigma"] if "sigma" in given else np.sqrt(np.log1p(given["cv"] ** 2))
        return {"mu": np.log(median), "sigma": sigma}
    if name == "Normal":
        renamed = {"mu": "mean", "median": "mean", "sigma": "sd"}
        given = {renamed.get(key, key): value for key, value in given.items()}
    if name == "HalfNormal" and keys == {"sd"}:
        return {"sigma": given["sd"]}
    if len(keys) == 2 and set(given) in ({"mean", "sd"}, {"mean", "cv"}):
        mean = given["mean"] if name == "Normal" else number("the mean", given["mean"], where)
        sd = given["sd"] if "sd" in given else number("cv × mean", given["cv"] * abs(mean), where)
        if name == "Normal":
            return {"mu": mean, "sigma": sd}
        if name == "LogNormal":
            variance = np.log1p((sd / mean) ** 2)
            return {"mu": np.log(mean) - variance / 2, "sigma": np.sqrt(variance)}
        if name == "Gamma":
            return {"alpha": (mean / sd) ** 2, "beta": mean / sd**2}
        if name == "InverseGamma":
            return {"alpha": (mean / sd) ** 2 + 2, "beta": mean * ((mean / sd) ** 2 + 1)}
        if name == "Beta":
            low, high = bounds or (0.0, 1.0)
            mean = (mean - low) / (high - low)
            sd = sd / (high - low)
            if not np.all(mean * (1 - mean) > sd**2):
                raise InputError(
                    f"{where}: no Beta on {low:g} to {high:g} has that mean and SD. A Beta is "
                    "stretched between its bounds, so give a mean inside them, and a smaller SD."
                )
            size = mean * (1 - mean) / sd**2 - 1
            return {"alpha": mean * size, "beta": (1 - mean) * size}
    ways = [" and ".join(FAMILIES[name].parameters)]
    ways += (
        ["mean with sd or cv"]
        if name in ("Normal", "LogNormal", "Gamma", "InverseGamma", "Beta")
        else []
    )
    ways += ["median with sigma or cv"] if name == "LogNormal" else []
    ways += ["a range"] if name != "ZeroSumNormal" else []
    raise InputError(
        f"{where}: the {name} prior cannot be made from {', '.join(sorted(keys)) or 'nothing'}. "
        f"Give {'; or '.join(ways)}."
    )
