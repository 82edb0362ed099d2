"""One module for each kind of model, and what they share."""

from importlib import import_module
from typing import TYPE_CHECKING

from bayeshom.errors import look_up

if TYPE_CHECKING:
    from bayeshom.assessments.declaration import Kind

KINDS = ("aspm", "sad", "amish", "production", "vpa", "growth")


def kind_named(name: str, where: str) -> "Kind":
    module = look_up("kind of model", name, {kind: kind for kind in KINDS}, where)
    kind: Kind = import_module(f"{__name__}.{module}").KIND
    return kind
