"""A basis's random future, drawn once so that every F and every scenario meets the same one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayeshom.advice.assumptions.basis import AdviceError, Basis
from bayeshom.advice.assumptions.past_fishing import past_f
from bayeshom.advice.simulation.age_structured import Baranov, Environment, PulseGear, SurvivalError
from bayeshom.advice.simulation.bycatch import draw_bycatch
from bayeshom.advice.simulation.pool import Pool, replicate_last
from bayeshom.advice.simulation.pulse import Pulse
from bayeshom.advice.simulation.recruits import draw_recruits
from bayeshom.advice.simulation.simulator import Errors, State
from bayeshom.advice.simulation.split import Split
from bayeshom.advice.simulation.stock_recruit import stationary
from bayeshom.advice.simulation.surplus import Surplus
from bayeshom.errors import InputError, check_limit
from bayeshom.population.stock import AgeStock, PulseFleets, Stock

Rng = np.random.Generator | None  # None is a future without noise


@dataclass(frozen=True, kw_only=True)
class Future:
    basis: Basis  # whose stock has a draw for each replicate
    start: State
    errors: Errors | None
    rng: Rng  # for what only some commands draw

    def index_errors(self, years: int) -> dict[str, np.ndarray]:
        """Each index over what it follows, year × replicate."""
        stock = self.basis.stock
        errors = {}
        for index in stock.indices:
            shape = (years, stock.n_draws)
            logs = np.zeros((years, 1))
            if self.rng:
                sampling = np.log1p(self.rng.choice(index.cvs or (0.0,), shape) ** 2)
                logs = np.sqrt(sampling + index.sigma**2) * self.rng.standard_normal(shape)
            errors[index.name] = index.catchability * np.exp(logs)
        return errors


def check_size(stock: Stock, replicates: int, years: int) -> None:
    check_limit("replicates", replicates, least=1)
    check_limit("years", years, least=1)
    past = stock.numbers[0].size if isinstance(stock, AgeStock) else len(stock.years)
    check_limit("simulated values", replicates * max(6 * years, past))


def draw_future(basis: Basis, draws: np.ndarray, years: int, seed: Any = 0) -> Future:
    """Each source of noise has its own stream, so that no option shifts another's numbers."""
    basis = replace(basis, stock=basis.stock.take(draws))
    stock = basis.stock
    shape = (years + 2, len(draws))
    streams = np.random.default_rng(seed).spawn(7) if basis.noise else [None] * 7
    process, biology, fishery, bycatch, advice, spare, survival = streams
    last_f = past_f(stock, basis.directed, 1)[:, 0]
    if isinstance(stock, AgeStock):
        environment = _environment(basis, stock, shape, process, bycatch)
        if stock.process:
            own = int(survival.integers(2**63)) if survival else None
            environment = replace(environment, survival_error=SurvivalError(stock.process, own))
        for pool, rng in ((environment.biology, biology), (environment.fishery, fishery)):
            if rng:
                pool.resample(rng, shape)
        start: State = _first_year(stock, environment, last_f, basis.split)
    else:
        shocks = process.standard_normal(shape) if process else np.zeros((shape[0], 1))
        multipliers = np.exp(shocks * stock.sigma_process)
        start = Surplus(
            stock=stock,
            biomass=stock.biomass[:, -1],
            process=multipliers,
            last_f=last_f,
            changes=basis.changes,
        )
    errors = draw_errors(basis.error, shape, advice) if basis.error and advice else None
    return Future(basis=basis, start=start, errors=errors, rng=spare)


def draw_errors(error: AdviceError, shape: tuple[int, int], rng: np.random.Generator) -> Errors:
    in_f, in_ssb = (stream.standard_normal(shape) for stream in rng.spawn(2))
    return Errors(
        lognormal_errors(in_f, error.f_cv, error.f_phi),
        lognormal_errors(in_ssb, error.ssb_cv, error.ssb_phi),
    )


def lognormal_errors(shocks: np.ndarray, sd: Any, phi: Any) -> np.ndarray:
    """Multipliers with a median of 1, whose logs have innovations of that SD."""
    return np.asarray(np.exp(stationary(shocks, phi) * (sd / np.sqrt(1 - phi**2))))


def _first_year(
    stock: AgeStock, environment: Environment, last_f: np.ndarray, split: Mapping[str, float] | None
) -> Baranov:
    """The assessment's last year, stepped on under its own mortality."""
    numbers = stock.numbers[:, -1].T.copy()
    ssb = stock.ssb.T
    parents = ssb[max(len(ssb) - 1 - environment.lag, 0)]
    is_replaced = np.isnan(numbers[0]) | (environment.recruits.replaces_last and not stock.process)
    numbers[0] = np.where(is_replaced, environment.recruits(-1, parents), numbers[0])
    kind: Any = Pulse if stock.fleets else Baranov
    if split:
        kind = partial(Split, fleets=tuple(split), shares=np.array([*split.values()]))
    last: Baranov = kind(
        environment=environment,
        numbers=numbers,
        conditions=environment.conditions(None),
        past_ssb=(*[ssb[0]] * environment.lag, *ssb[:-1]),
        last_f=last_f,
    )
    survival = np.exp(-stock.fishing_mortality[:, -1] - stock.natural_mortality[:, -1])
    first = last.aged(np.ascontiguousarray(survival.T), ssb[-1], last_f)
    if stock.process and stock.process.next_numbers is not None:
        return replace(first, numbers=stock.process.next_numbers.T.copy())
    return first


def _environment(
    basis: Basis, stock: AgeStock, shape: tuple[int, int], process: Rng, bycatch: Rng
) -> Environment:
    rows = basis.rows(basis.biology_years)

    def recent(table: np.ndarray) -> np.ndarray:
        return replicate_last(table).T[:, rows]

    before_spawning = {
        name: np.ascontiguousarray(recent(getattr(stock, name)).mean(axis=1).T)
        for name in ("f_before_spawning", "m_before_spawning")
    }
    biology = {
        "natural_mortality": recent(stock.natural_mortality),
        "stock_weight": _weights(stock.stock_weight, rows),
        "catch_weight": _weights(stock.catch_weight, rows),
        "maturity": recent(stock.maturity),
    }
    known = vars(stock.next_biology) if stock.next_biology else {}
    fishery = _fishery(basis, stock)
    low, high = stock.fbar_ages - stock.ages[0]
    return Environment(
        biology=Pool({name: table for name, table in biology.items() if name not in fishery}),
        fishery=Pool(fishery),
        known_biology={name: replicate_last(row) for name, row in known.items()},
        before_spawning={name: share for name, share in before_spawning.items() if share.any()},
        recruits=draw_recruits(stock, basis.recruitment, shape, process),
        lag=int(stock.ages[0]),
        fbar_rows=slice(low, high + 1),
        has_plus_group=stock.has_plus_group,
        changes=basis.changes,
        growth=basis.growth.table(stock.ages) if basis.growth else None,
        gears=_gears(stock.fleets) if stock.fleets else {},
        bycatch=tuple(
            draw_bycatch(stock, name, shape, bycatch.spawn(1)[0] if bycatch else None)
            for name in basis.bycatch
        ),
    )


def _gears(fleets: PulseFleets) -> dict[str, PulseGear]:
    """As in the last year."""
    return {
        name: PulseGear(*map(replicate_last, fleets.selected(row)))
        for name, row in zip(fleets.names, fleets.pattern[-1], strict=True)
    }


def _fishery(basis: Basis, stock: AgeStock) -> dict[str, np.ndarray]:
    """Selectivity and, for a pulse, the weight of what is selected: draw × year × age."""
    rows = basis.selectivity_rows()
    if fleets := basis.directed:
        selectivity, weight = fleets.selected(fleets.pattern[rows, fleets.directed_column])
        if not (stock.fbar(selectivity) > 0).all():
            raise InputError(
                f"The {fleets.directed} fleet selects none of the fbar_ages, so it has no F. "
                "Change fbar_ages or directed_fleet in model.toml, or give fleets='all'."
            )
        return {"selectivity": selectivity, "catch_weight": weight}
    if taking := [fleet for fleet in stock.year_round if fleet.name in (basis.split or ())]:
        return {
            "selectivity": np.dstack([own.selectivity[:, own.pattern[rows]] for own in taking]),
            "catch_weight": np.dstack([_weights(own.weight, rows) for own in taking]),
        }
    fishing = stock.fishing_mortality[:, rows]
    if stock.fleets:
        return {"selectivity": -np.expm1(-fishing), "catch_weight": stock.catch_weight[:, rows]}
    return {"selectivity": fishing / stock.fbar(fishing)[..., None]}


def _weights(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A zero means that none was measured. It takes that age's mean in these years, or in all."""

    def mean(weight: np.ndarray) -> np.ndarray:
        return np.asarray(weight.sum(axis=1) / np.maximum((weight > 0).sum(axis=1), 1))[:, None]

    every = replicate_last(table).T
    recent = every[:, rows]
    return np.where(recent > 0, recent, np.where(mean(recent) > 0, mean(recent), mean(every)))
