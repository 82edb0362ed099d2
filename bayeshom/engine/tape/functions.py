"""The mathematical functions, under the names of PyTensor's scalar operations.

To add one, give its symbol and slopes, or write it in terms of those that are here.
"""

import math
from collections.abc import Callable
from functools import partial

from bayeshom.engine.codegen.expression import Function, Node, as_node, equal, total, where

_special = partial(Function, in_scipy=True)
_ROOT_PI = math.sqrt(math.pi)


def _by_differences(function: Function, position: int, *args: Node) -> Node:
    """For slopes without a closed form, such as that in a gamma distribution's shape."""
    step = 1e-5 * where(equal(args[position], 0), 1, args[position])
    above, below = (
        function(*args[:position], args[position] + change, *args[position + 1 :])
        for change in (step, -step)
    )
    return (above - below) / (2 * step)


def _all_by_differences(symbol: str) -> Function:
    def slopes(*args: Node) -> tuple[Node, ...]:
        return tuple(_by_differences(found, i, *args[:-1]) for i in range(len(args) - 1))

    found: Function = _special(symbol, slopes)
    return found


def _sign(x: Node) -> Node:
    return (x > 0) - (x < 0)


def _power_slopes(x: Node, z: Node, y: Node) -> tuple[Node, Node]:
    return where(equal(z, 0), 0, z * power(x, z - 1)), where(equal(x, 0), 0, y * log(x))


def _trigamma(x: Node) -> Node:
    """Eight steps of its recurrence, then the asymptotic series; reflected below zero."""
    near = where(x > 0, x, 1 - x)
    inverses = [1 / (near + step) for step in range(9)]
    far = inverses.pop()
    series = as_node(0)
    for bernoulli in (7 / 6, -691 / 2730, 5 / 66, -1 / 30, 1 / 42, -1 / 30, 1 / 6):
        series = (series + bernoulli) * far * far
    value = total([each * each for each in inverses]) + far * (1 + 0.5 * far + series)
    return where(x > 0, value, power(math.pi / sin(math.pi * x), 2) - value)


def _gamma_density(k: Node, x: Node) -> Node:
    return exp((k - 1) * log(x) - x - log_gamma(k))


def _betainc_slopes(a: Node, b: Node, x: Node, y: Node) -> tuple[Node, ...]:
    log_beta = log_gamma(a) + log_gamma(b) - log_gamma(a + b)
    density = exp((a - 1) * log(x) + (b - 1) * log1p(-x) - log_beta)
    return _by_differences(betainc, 0, a, b, x), _by_differences(betainc, 1, a, b, x), density


exp: Function = Function("exp", lambda x, y: y)
log: Function = Function("log", lambda x, y: 1 / x)
sqrt: Function = Function("sqrt", lambda x, y: 0.5 / y)
log1p: Function = Function("log1p", lambda x, y: 1 / (1 + x))
expm1: Function = Function("expm1", lambda x, y: y + 1)
power: Function = Function("pow", _power_slopes)
sin: Function = Function("sin", lambda x, y: cos(x))
cos: Function = Function("cos", lambda x, y: -sin(x))
sinh: Function = Function("sinh", lambda x, y: cosh(x))
cosh: Function = Function("cosh", lambda x, y: sinh(x))
floor: Function = Function("floor")
digamma: Function = _special("psi", lambda x, y: _trigamma(x))
log_gamma: Function = Function("lgamma", lambda x, y: digamma(x))
betainc: Function = _special("betainc", _betainc_slopes)
gammainc: Function = _special(
    "gammainc", lambda k, x, y: (_by_differences(gammainc, 0, k, x), _gamma_density(k, x))
)
gammaincc: Function = _special(
    "gammaincc", lambda k, x, y: (_by_differences(gammaincc, 0, k, x), -_gamma_density(k, x))
)
i0: Function = _special("i0", lambda x, y: i1(x))
i1: Function = _special("i1", lambda x, y: where(equal(x, 0), 0.5, i0(x) - y / x))

FUNCTIONS: dict[str, Callable[..., Node]] = {
    "Abs": Function("fabs", lambda x, y: _sign(x)),
    "ArcCos": Function("acos", lambda x, y: -1 / sqrt(1 - x * x)),
    "ArcCosh": Function("acosh", lambda x, y: 1 / sqrt(x * x - 1)),
    "ArcSin": Function("asin", lambda x, y: 1 / sqrt(1 - x * x)),
    "ArcSinh": Function("asinh", lambda x, y: 1 / sqrt(x * x + 1)),
    "ArcTan": Function("atan", lambda x, y: 1 / (1 + x * x)),
    "ArcTan2": Function("atan2", lambda x, z, y: (z / (x * x + z * z), -x / (x * x + z * z))),
    "ArcTanh": Function("atanh", lambda x, y: 1 / (1 - x * x)),
    "BetaInc": betainc,
    "Ceil": Function("ceil"),
    "Cos": cos,
    "Cosh": cosh,
    "Erf": Function("erf", lambda x, y: 2 / _ROOT_PI * exp(-x * x)),
    "Erfc": Function("erfc", lambda x, y: -2 / _ROOT_PI * exp(-x * x)),
    "Erfcinv": _special("erfcinv", lambda x, y: -_ROOT_PI / 2 * exp(y * y)),
    "Erfcx": _special("erfcx", lambda x, y: 2 * x * y - 2 / _ROOT_PI),
    "Erfinv": _special("erfinv", lambda x, y: _ROOT_PI / 2 * exp(y * y)),
    "Exp2": lambda x: exp(x * math.log(2)),
    "Expm1": expm1,
    "Floor": floor,
    "Gamma": Function("tgamma", lambda x, y: y * digamma(x)),
    "GammaInc": gammainc,
    "GammaIncC": gammaincc,
    "GammaLn": log_gamma,
    "I0": i0,
    "I0e": _all_by_differences("i0e"),
    "I1": i1,
    "IntDiv": lambda x, z: floor(x / z),
    "IsInf": lambda x: equal(x, math.inf) + equal(x, -math.inf),
    "IsNan": lambda x: 1 - equal(x, x),
    "Ive": _all_by_differences("ive"),
    "Kve": _all_by_differences("kve"),
    "Log10": lambda x: log(x) * (1 / math.log(10)),
    "Log1mexp": lambda x: where(x < -math.log(2), log1p(-exp(x)), log(-expm1(x))),
    "Log1p": log1p,
    "Log2": lambda x: log(x) * (1 / math.log(2)),
    "Mod": lambda x, z: x - z * floor(x / z),
    "Owens_t": _all_by_differences("owens_t"),
    "Pow": power,
    "Psi": digamma,
    "RoundHalfAwayFromZero": Function("round"),
    "RoundHalfToEven": Function("rint"),
    "Sigmoid": lambda x: 1 / (1 + exp(-x)),
    "Sign": _sign,
    "Sin": sin,
    "Sinh": sinh,
    "Softplus": lambda x: where(x > 0, x + log1p(exp(-x)), log1p(exp(x))),
    "Tan": Function("tan", lambda x, y: 1 + y * y),
    "Tanh": Function("tanh", lambda x, y: 1 - y * y),
    "Trunc": Function("trunc"),
}
