"""A basis as the one line of words that goes with every result."""

import numpy as np

from bayeshom.advice.assumptions.basis import FORECAST_YEARS, Basis
from bayeshom.advice.assumptions.past_recruits import past_recruits
from bayeshom.advice.labels import span
from bayeshom.io.numbers import number_of_fish, tonnes, written
from bayeshom.population.stock import AgeStock

IN_TONNES = ("Blim", "Bpa", "Btrigger")


def basis_line(basis: Basis) -> str:
    parts = [_fleets(basis), future_in_words(basis)]
    if basis.points:
        parts.append(", ".join(_point(name, value) for name, value in basis.points.items()))
    return f"Basis: {'; '.join(parts)}."


def future_in_words(basis: Basis) -> str:
    parts = _stock(basis)
    if basis.has_error_draws:
        parts.append("estimation error drawn from the covariance")
    if not basis.noise:
        parts.append("no noise")
    elif error := basis.error:
        parts.append(
            f"advice error of {error.f_cv:g} in F (autocorrelation {error.f_phi:g}) and "
            f"{error.ssb_cv:g} in stock size"
        )
    return "; ".join(parts)


def _point(name: str, value: float) -> str:
    return f"{name} {tonnes(value) if name in IN_TONNES else written(value)}"


def _fleets(basis: Basis) -> str:
    if basis.split:
        shares = (f"{name} {written(100 * share)}%" for name, share in basis.split.items())
        return f"F and catch of all fleets, with the catch split as {', '.join(shares)}"

    fleets = basis.directed
    if not fleets:
        words = "F and catch of all fleets"
        if len(getattr(basis.stock, "year_round", ())) > 1:
            words += ", at their past shares of F"
        return words

    words = f"F and catch of the {fleets.directed} fleet"
    if basis.bycatch:
        words += f", with {' and '.join(basis.bycatch)} bycatch besides"
    if idle := [name for name in fleets.names if name not in (fleets.directed, *basis.bycatch)]:
        words += f", with no {' or '.join(idle)} catch"
    return words


def _stock(basis: Basis) -> list[str]:
    stock = basis.stock
    if not isinstance(stock, AgeStock):
        if basis.noise and stock.sigma_process.any():
            return ["the fitted production curve, with process error"]
        return ["the fitted production curve"]

    biology = span(stock.years[basis.rows(basis.biology_years)])
    selectivity = span(stock.years[basis.selectivity_rows()])
    if biology == selectivity:
        parts = [f"biology and selectivity of {biology}"]
    else:
        parts = [f"biology of {biology} and selectivity of {selectivity}"]
    if stock.process and basis.noise:
        parts.append("process error in survival")
    if basis.growth:
        parts.append("weights that depend on total biomass")
    return [*parts, _recruitment(basis, stock)]


def _recruitment(basis: Basis, stock: AgeStock) -> str:
    rule = basis.recruitment
    last = stock.years[-1]
    first = last
    left_out = list(rule.excluded)
    if stock.process:
        first += 1 + (stock.process.next_numbers is not None)

    if rule.kind == "fitted":
        words = "on the fitted curve"
    elif rule.kind == "resampled":
        words = f"on {' or '.join(rule.curves)} curves through resampled pairs"
    else:
        past = past_recruits(stock, rule.years, rule.excluded)
        left_out = [year for year in left_out if past.years[0] < year < past.years[-1]]
        mean = number_of_fish(float(np.median(past.geometric_mean)))
        level = f"at {mean}, the geometric mean of {span(past.years)}"
        if rule.kind == "mean":
            words = f"from {first} {level}, and less below the lowest past SSB"
        else:
            words = f"of {first}-{last + FORECAST_YEARS} {level}, then on the fitted curve"

    if left_out:
        words += f", leaving out {', '.join(map(str, left_out))}"
    if not rule.autocorrelation:
        words += ", without autocorrelation"
    return f"recruitment {words}"
