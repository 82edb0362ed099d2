"""A prior as a file or a Python caller states it, turned into its canonical form."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field, field_validator
from scipy.special import ndtri

from bayeshom.errors import InputError, check_limit, look_up, unknown
from bayeshom.io.schema import Schema, validate
from bayeshom.parallel import ignoring_warnings
from bayeshom.priors.families import FAMILIES, NORMAL_ON_A_SCALE, STRETCHED
from bayeshom.priors.mixture import Mixture
from bayeshom.priors.prior import Prior

_MOMENTS = ("median", "mean", "sd", "cv")
_Correlation = Annotated[float, Field(gt=-1, lt=1)]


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
    correlated_with: list[str] = []
    correlation: list[_Correlation] = []
    unit: str = ""
    reason: str = ""

    @field_validator("correlated_with", "correlation", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        """Nothing, and a correlation of zero, both mean independence."""
        if isinstance(value, list):
            return value
        return [value] if value else []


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
    if name == "Mixture":
        return _mixture(stated, common, shared, where)
    if len(set(common.correlated_with)) != len(common.correlation):
        raise InputError(
            f"{where}: give correlated_with and correlation together, with a correlation for each "
            "parameter."
        )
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
        correlations=dict(zip(common.correlated_with, common.correlation, strict=False)),
        **shared,
    )
    _check_options(prior, where)
    return prior


def _check_options(prior: Prior, where: str) -> None:
    name = prior.distribution
    if prior.noncentered and (name != "Normal" or prior.bounds):
        raise InputError(f"{where}: noncentered needs a Normal without bounds.")
    is_cut_off = prior.bounds and name not in STRETCHED
    if prior.correlations and (name not in NORMAL_ON_A_SCALE or is_cut_off):
        raise InputError(
            f"{where}: correlated_with needs a Normal or LogNormal without bounds, or a "
            "LogitNormal. If the other parameter has such a prior, state the correlation there."
        )
    if prior.relative_to and prior.named:
        raise InputError(f"{where}: a prior with relative_to cannot name another parameter.")
    if name in ("Uniform", *STRETCHED) and not math.isfinite(np.ptp(prior.support)):
        raise InputError(f"{where}: a {name} prior needs a finite lower and upper.")


def _component(entry: Any, where: str) -> Prior:
    prior = parse_prior(entry, where) if isinstance(entry, Mapping) else None
    if not (prior and prior.is_one_number) or prior.distribution in ("Fixed", "Mixture"):
        raise InputError(f"{where}: give a proper distribution that is stated by single numbers.")
    return prior


def _mixture(
    stated: Mapping[str, Any], common: _Common, shared: Mapping[str, Any], where: str
) -> Mixture:
    entries = stated.get("components")
    has_others = common.noncentered or common.correlated_with or common.range or common.probability
    if has_others or set(stated) - {"components", "weights"} or not isinstance(entries, list):
        raise InputError(
            f"{where}: a Mixture takes components = [{{...}}, {{...}}], and perhaps weights and "
            "bounds. To change a component, state the whole Mixture again."
        )
    check_limit("components", len(entries), where, least=2)
    weights = np.ravel(number("weights", stated.get("weights", [1] * len(entries)), where))
    if len(weights) != len(entries):
        raise InputError(f"{where}: give {len(entries)} weights, one for each component.")
    components = (_component(each, f"{where}, component {n}") for n, each in enumerate(entries, 1))
    shares = tuple((weights / weights.sum()).tolist())
    mixture = Mixture("Mixture", components=tuple(components), weights=shares, **shared)
    if bounds := _limits(common, "Mixture", where)[0]:
        mixture = mixture.truncated(bounds)
    mixture.refuse_separate_peaks()
    return mixture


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
    if bounds and name not in STRETCHED:
        bounds = (max(bounds[0], support[0]), min(bounds[1], support[1]))
    if any(pair and not pair[0] < pair[1] for pair in (bounds, interval)):
        raise InputError(f"{where}: the lower limit must be below the upper one.")
    return (None if bounds == support else bounds), interval


def _from_range(
    name: str, interval: tuple[float, float], probability: float, bounds: Any, where: str
) -> dict[str, float]:
    low, high = interval
    support = (bounds if name in STRETCHED else None) or FAMILIES[name].support
    if not support[0] <= low < high <= support[1] or math.isinf(high - low):
        raise InputError(f"{where}: a {name} cannot have the range {low:g} to {high:g}.")
    if name in NORMAL_ON_A_SCALE:  # equal tails, as ranges are usually meant
        if low == support[0] or high == support[1]:
            raise InputError(
                f"{where}: the range must be above {support[0]:g} and below {support[1]:g}."
            )
        low, high = Prior(name, bounds=support).on_stated_scale(np.array(interval))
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
        is_signed = name in ("Normal", "Beta")  # a Beta lies wherever its bounds do
        mean = given["mean"] if is_signed else number("the mean", given["mean"], where)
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
