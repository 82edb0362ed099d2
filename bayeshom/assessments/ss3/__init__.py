"""Stock Synthesis 3.30 (Methot and Wetzel 2013), for models with one season and one area."""

from bayeshom.assessments.ss3.coordinates import declare
from bayeshom.assessments.ss3.inputs import prepare
from bayeshom.assessments.ss3.later import later
from bayeshom.assessments.ss3.model import build
from bayeshom.assessments.ss3.samples import SampleTables
from bayeshom.assessments.ss3.settings import Settings
from bayeshom.assessments.ss3.sources import sources
from bayeshom.assessments.ss3.stock import stock
from bayeshom.modelling.kind import Kind

KIND = Kind(
    settings=Settings,
    prepare=prepare,
    build=build,
    coordinates=declare,
    optional_priors=frozenset({"recruitment_deviation", "yearly_deviation"}),
    sample_tables=SampleTables(),
    point_fit_defaults={"bias_ramp": True},
    log_scale="log_unfished_recruitment",
    shares_metric=True,
    stock=stock,
    sources=sources,
    later=later,
    ices_name="SS3",
)
