"""Whether a point fit has reached the objective of the saved fit that it was imported from."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayeshom.inference.density.density import Density
from bayeshom.modelling.definition import Definition
from bayeshom.modelling.identity import model_fingerprint

_TOLERANCE = 0.01


def by_component(terms: Mapping[str, float], components: Mapping[str, str]) -> dict[str, float]:
    """An objective's terms, summed as the source program reports them. Any others come last."""
    names = [*dict.fromkeys(components.values()), "Other"] if components else []
    sums = {
        name: sum(value for term, value in terms.items() if components.get(term, "Other") == name)
        for name in names
    }
    return {name: total for name, total in sums.items() if total}


def objective_at(
    definition: Definition, parameters: Mapping[str, Any], wanted: list[str]
) -> tuple[float, dict[str, Any]]:
    """With the values of some quantities. Parameters that are not given have their starts."""
    density = Density(replace(definition, plain_coordinates=True))
    point = density.unconstrain(parameters)
    objective = sum(float(term.sum()) for term in density.terms(point, "objective").values())
    values = density.values(point, wanted) if wanted else {}
    return objective, {name: value[0] for name, value in values.items()}


def against_saved_fit(definition: Definition, objective: float) -> tuple[list[str], list[str]]:
    """Problems and notes."""
    saved = definition.header.saved_fit
    if saved is None:
        return [], []
    theirs = f"the {saved.objective:.3f} that {saved.program} saved"
    if definition.left_out or definition.is_edited or model_fingerprint(definition) != saved.model:
        return [], [
            f"The model is not as imported, so its objective is not compared with {theirs}."
        ]
    gain = (saved.objective if saved.ours_there is None else saved.ours_there) - objective
    if abs(gain) <= _TOLERANCE:
        return [], [f"The objective equals {theirs}, within {_TOLERANCE}."]
    if gain > 0 and saved.ours_there is not None:
        return [], [f"The objective is {gain:.3f} below {theirs}, so this is a better optimum."]
    return [
        f"The objective, {objective:.3f}, is not {theirs}, so this is not that fit. Try more "
        "starts, and see whether the run converged or had bounds. To accept this fit, delete "
        "[saved_fit] from model.toml."
    ], []
