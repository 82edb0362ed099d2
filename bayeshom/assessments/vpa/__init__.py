"""Tuned VPA: Shepherd's (1999) Extended Survivors Analysis, and its Bayesian counterpart."""

from bayeshom.assessments.declaration import Kind
from bayeshom.assessments.vpa.inputs import Settings, prepare
from bayeshom.assessments.vpa.model import build, stock
from bayeshom.assessments.vpa.xsa import extended_survivors

KIND = Kind(
    Settings,
    prepare,
    build,
    frozenset({"power", "f_shrinkage_sd", "recruit_shrinkage_sd"}),
    stock,
    classical=extended_survivors,
)
