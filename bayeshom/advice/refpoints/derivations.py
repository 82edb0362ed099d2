"""Which rules derive a stock's reference points."""

from collections.abc import Mapping
from typing import Any

from bayeshom.advice.assumptions.agreed import with_models_own
from bayeshom.advice.assumptions.basis import Basis
from bayeshom.advice.assumptions.choices import require_scale_of_f
from bayeshom.advice.assumptions.density_dependence import DensityDependence
from bayeshom.advice.options import RefpointsOptions
from bayeshom.advice.refpoints.age_points import AgeDerivation
from bayeshom.advice.refpoints.points import Derivation
from bayeshom.advice.refpoints.production_points import ProductionDerivation
from bayeshom.io.schema import validate
from bayeshom.population.age_stock import AgeStock
from bayeshom.population.biomass_stock import BiomassStock
from bayeshom.population.stepped_stock import SteppedStock
from bayeshom.population.stock import Stock

_RULES: dict[type[Stock], type[Derivation]] = {
    AgeStock: AgeDerivation,
    BiomassStock: ProductionDerivation,
    SteppedStock: ProductionDerivation,
}


def derivation_for(
    basis: Basis, options: RefpointsOptions, growth: DensityDependence | None = None
) -> Derivation:
    return _RULES[type(basis.stock)](basis.stock, basis, options, growth)


def derivation_under(basis: Basis, given: Mapping[str, Any]) -> Derivation:
    """`given` has options of `refpoints` as a study records them. model.toml supplies others."""
    own = {key: value for key, value in given.items() if key != "density_dependence"}
    chosen = {"fleets": basis.fleets} | with_models_own(basis.fit, own)
    require_scale_of_f(basis, chosen)
    saved = given.get("density_dependence")
    growth = DensityDependence.from_json(saved) if saved else None
    return derivation_for(basis, validate(RefpointsOptions, chosen, "refpoints"), growth)
