"""Prior files, laid over one another into a set of priors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayeshom.errors import InputError
from bayeshom.io import migrate
from bayeshom.io.prior_files import PriorFiles
from bayeshom.priors.parse import as_entry, parse_prior
from bayeshom.priors.prior import Prior

_SPREAD = {"sigma", "sd", "cv"}
_CENTRE = {"mu", "mean", "median"}


@dataclass(frozen=True)
class PriorSet:
    """Entries as they were stated, in the order in which they were last changed."""

    name: str
    entries: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    sources: Mapping[str, str] = field(default_factory=dict)

    def prior(self, key: str) -> Prior:
        return parse_prior(self.entries[key], f"{self.sources[key]}, [{key}]")

    def updated(self, changes: Mapping[str, Any], source: str) -> "PriorSet":
        """A change with `distribution` or `fixed` replaces an entry; any other adjusts it."""
        entries, sources = dict(self.entries), dict(self.sources)
        for key, given in changes.items():
            entry, old = as_entry(given, f"{source}, [{key}]"), entries.pop(key, {})
            if not {"distribution", "fixed"} & set(entry):
                restated = {k for group in (_SPREAD, _CENTRE) if group & set(entry) for k in group}
                if "range" in entry:
                    restated = {*_SPREAD, *_CENTRE, "alpha", "beta", "lam", "nu"}
                entry = {k: v for k, v in old.items() if k not in {*restated, "reason"}} | entry
            entries[key], sources[key] = entry, source
        return PriorSet(self.name, entries, sources)


def load_priors(
    choice: str | Path, files: PriorFiles, variant: str, base: str = "default"
) -> PriorSet:
    """A prior file over the set that it extends.

    `default` and `published` stand alone; any other file lists only what it changes from `base`,
    or from the set that its `extends` names.
    """
    layers: list[tuple[Path, dict[str, Any]]] = []
    name: str | Path | None = choice
    while name is not None:
        path, content = files.open(name, "prior set")
        if path in (seen for seen, _ in layers):
            raise InputError(f"{path}: the prior sets extend each other. Remove one `extends`.")
        complete = path.parent == Path(files.origin) and path.stem in ("default", "published")
        extends = content.pop("extends", None if complete else base)
        name = None if extends is None else str(extends)
        layers.append((path, content))
    priors = PriorSet(Path(choice).stem)
    for path, content in reversed(layers):
        content.pop("description", None)
        variants = content.pop("variants", {})
        if not isinstance(variants, dict) or not all(
            isinstance(v, dict) for v in variants.values()
        ):
            raise InputError(f"{path}: write a variant's prior as [variants.VARIANT.PARAMETER].")
        for changes in (content, variants.get(variant, {})):
            priors = priors.updated(migrate.priors_assumed_in_1(changes, priors.entries), str(path))
            priors = priors.updated(changes, str(path))
    return priors
