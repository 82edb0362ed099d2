"""The F that takes a given catch from a production model in continuous time.

    catch = F × mean biomass(F)        (Abaunza et al. 2003, Equation 7)

This has no closed form, so Newton's method solves it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad as held
from pytensor.gradient import pushforward
from pytensor.scan.utils import until

from bayeshom.engine import Tensor
from bayeshom.population.catch import HARVEST_KNEE
from bayeshom.population.production_year import Productivity, rate_of_increase, under_constant_f

_LAST_STEP = 3e-4  # Newton's error is the square of this, and one more step follows the search
_MOST_STEPS = 50


class FishedYear(NamedTuple):
    closing: Tensor  # biomass
    fished: Tensor  # the biomass that F acts on: catch is F times this
    f: Tensor


def _newton_step(
    f: Tensor,
    biomass: Tensor,
    catch: Tensor,
    productivity: Productivity,
    hold: Callable[[Tensor], Tensor] = held,
) -> FishedYear:
    """F moves by (catch - F × mean) / (mean + F × d mean / dF), and the biomasses move with it.

    `hold` keeps those slopes out of the model's gradient, to which they add nothing at the root.
    """

    def stepped(is_schaefer: bool) -> FishedYear:
        form = productivity._replace(is_schaefer=is_schaefer)
        closing, mean = under_constant_f(biomass, f, form)
        slopes = pushforward([closing, mean], f, pt.ones_like(f), use_op_pushforward=True)
        closing_slope, mean_slope = map(hold, slopes)
        step = (catch - f * mean) / hold(mean + f * mean_slope)
        return FishedYear(closing + closing_slope * step, mean + mean_slope * step, f + step)

    pairs = zip(stepped(is_schaefer=True), stepped(is_schaefer=False), strict=True)
    return FishedYear(*(pt.where(productivity.is_schaefer, *pair) for pair in pairs))


def _first_guess(biomass: Tensor, catch: Tensor, productivity: Productivity) -> Tensor:
    """F from the year's mean biomass to second order in time. One Newton step then often does."""
    increase = rate_of_increase(biomass, productivity)
    damping = productivity.growth - productivity.power * increase
    f = catch / biomass
    for _ in range(3):
        net = increase - f
        f = catch / (biomass * pt.clip(1 + net * (1 / 2 + (net - damping) / 6), 0.5, 2))

    # A large catch has a second F, beyond the peak of yield. From below, Newton finds the first.
    too_low = catch / (biomass * pt.exp(pt.maximum(increase, 0)))
    return pt.where(catch > HARVEST_KNEE * biomass, too_low, f)


def at_catch(
    biomass: Tensor, catch: Tensor, productivity: Productivity, needs_curvature: bool
) -> FishedYear:
    """A search without a gradient finds F, and one more step from there carries the gradient.

    Two whole steps carry the second and third derivatives too, which a Laplace fit needs.
    """

    def search(f: Tensor, biomass: Tensor, catch: Tensor, *productivity: Tensor) -> Any:
        better = _newton_step(f, biomass, catch, Productivity(*productivity)).f
        return better, until(~(abs(better - f) > _LAST_STEP))

    tried = pytensor.scan(
        search,
        outputs_info=_first_guess(biomass, catch, productivity),
        non_sequences=[biomass, catch, *productivity],
        n_steps=_MOST_STEPS,
        return_updates=False,
    )
    f = held(tried[-1])
    if not needs_curvature:
        return _newton_step(f, biomass, catch, productivity)
    nearer = _newton_step(f, biomass, catch, productivity, hold=pt.as_tensor)
    return _newton_step(nearer.f, biomass, catch, productivity, hold=pt.as_tensor)
