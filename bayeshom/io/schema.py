"""Settings checked by pydantic, with errors in the user's terms."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from bayeshom.errors import InputError, unknown

# Pydantic puts the name of a union's member among the steps of an error's place.
_NAME_OF_TYPE = re.compile(
    r"(function-\w+|literal|list|tuple|dict)\[|constrained-|(float|int|str|bool)$"
)


def _not_other_text(years: Any) -> Any:
    if isinstance(years, str) and years != "all":
        raise ValueError('give the first and last year as [1990, 1999], or "all"')
    return years


def _in_order(span: tuple[int, int]) -> tuple[int, int]:
    if span[0] > span[1]:
        raise ValueError("give the first value, then the last")
    return span


def _usable_name(name: str) -> str:
    if not name.strip() or "/" in name or "::" in name or not name.isprintable():
        raise ValueError("a name cannot be empty or hold '/' or '::', which NetCDF reserves")
    return name


Span = Annotated[tuple[int, int], AfterValidator(_in_order)]
YearsOrAll = Annotated[Span | Literal["all"], BeforeValidator(_not_other_text)]
Name = Annotated[str, AfterValidator(_usable_name)]
Share = Annotated[float, Field(ge=0, le=1)]


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _fields(annotation: Any, path: tuple[int | str, ...]) -> list[str]:
    """The names that are valid in the table at that path."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for position, step in enumerate(path):
            if step in annotation.model_fields:
                return _fields(annotation.model_fields[str(step)].annotation, path[position + 1 :])
        return list(annotation.model_fields)
    keyed = getattr(annotation, "__origin__", None) in (dict, list)
    for inner in get_args(annotation):
        if names := _fields(inner, path[1:] if keyed else path):
            return names
    return []


def validate[T: BaseModel](schema: type[T], content: Mapping[str, Any], where: str) -> T:
    try:
        return schema.model_validate(content)
    except ValidationError as failure:
        errors = failure.errors()
    # A misspelt name also shows up as a missing one; the misspelling is the cause.
    error = next((e for e in errors if e["type"] == "extra_forbidden"), None)
    error = error or max(errors, key=lambda e: len(e["loc"]))  # the form that was nearly right
    place = ".".join(step for step in map(str, error["loc"]) if not _NAME_OF_TYPE.match(step))
    if error["type"] == "extra_forbidden":
        raise unknown("setting", place, _fields(schema, error["loc"][:-1]), where)
    if error["type"] == "missing":
        raise InputError(f"{where}: the setting '{place}' is missing. Add it.")
    message = error["msg"].removeprefix("Value error, ")
    got = "" if isinstance(error["input"], Mapping) else f" (found {error['input']!r})"
    raise InputError(f"{where}: {place + ': ' if place else ''}{message}{got}.")
