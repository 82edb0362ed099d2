"""A kind of model: the functions that make it up, and what it offers to studies and advice."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bayeshom.io.table import Table
from bayeshom.modelling.boundary import Boundary
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.data import Data
from bayeshom.modelling.declaration import Classical, Draws, Inputs, ModelSettings, Scenario
from bayeshom.modelling.sources import Source
from bayeshom.population.stock import Stock
from bayeshom.priors.prior import Prior


def _cut_at(
    settings: ModelSettings, inputs: Inputs, year: int, fixed_window: bool
) -> dict[str, Any]:
    return {"last_year": year}


@dataclass(frozen=True, kw_only=True)
class Kind[Settings: ModelSettings, Built]:
    """`Built` is whatever `build` hands on to `coordinates`."""

    settings: type[Settings]
    prepare: Callable[[Settings, Data], Inputs]
    build: Callable[[Settings, Builder], Built]
    # Declares sampling coordinates.
    coordinates: Callable[[Settings, Builder, Built], None] | None = None
    # Prior names that are valid although the present settings use none of them.
    optional_priors: frozenset[str] = frozenset()
    sample_tables: Container[str] = frozenset()  # which may have many rows for one year
    # What a point fit takes for settings that model.toml leaves out, in place of their defaults.
    point_fit_defaults: Mapping[str, Any] = field(default_factory=dict)
    # Starting values by name, for series that a simulation has replaced.
    starts: Callable[[Settings, Inputs], Mapping[str, Any]] | None = None
    # Values far from those, each near a mode that the model may have. Fits search from them too.
    other_starts: Callable[[Settings, Inputs], Sequence[Mapping[str, Any]]] | None = None
    stock: Callable[[Settings, Inputs, Draws], Stock] | None = None
    # The data of years to come, given the model's tables; and its settings so many years later.
    sources: Callable[[Settings, Inputs, Draws, Mapping[str, Table]], list[Source]] | None = None
    later: Callable[[Settings, Inputs, int], dict[str, Any]] | None = None
    cut_at: Callable[[Settings, Inputs, int, bool], dict[str, Any]] = _cut_at
    classical: Callable[[Settings, Inputs], Classical] | None = None
    scenarios: Mapping[str, Scenario] = field(default_factory=dict)
    takes_catch_as_given: bool = False  # and so, unlike one that estimates F, can take none at all
    boundary: Boundary | None = None
    # Without one: the log of the stock's scale, which a start raises until the catch can be taken.
    log_scale: str = ""
    # Its sampling coordinates are so nearly normal that the chains can learn one metric together.
    shares_metric: bool = False
    # Deviations among which a search loses its way. Modes are also sought with them at zero.
    hide_modes: tuple[str, ...] = ()
    # Given the priors: why they leave no posterior, if so; and what a Laplace fit adds to its
    # objective, so that it can be set beside the source program's.
    why_no_posterior: Callable[[Mapping[str, Prior]], str] | None = None
    objective_constant: Callable[[Inputs, Mapping[str, Prior]], float] | None = None
    remarks: Callable[[Settings, Draws], list[str]] | None = None  # on a fit, wherever it is shown
    errors_to_a_limit: float = 2.0  # of a Laplace fit, as in SAM
    # The first years, whose one-step predictions would only show how wide the first priors are.
    unpredicted_years: int = 2
    has_checklist: bool = False  # ICES's, for accepting the fit of a production model
    ices_name: str = ""  # in ICES's list of models
    key_quantities: tuple[str, ...] = ()  # followed by studies, beside the usual ones


AnyKind = Kind[Any, Any]  # as code outside a kind holds it
