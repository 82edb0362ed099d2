"""A class of options as the keywords of a method, so that help() and Jupyter show them."""

import inspect
from collections.abc import Callable
from typing import Any

from bayeshom.io.schema import Schema


def with_keywords[F: Callable[..., Any]](schema: type[Schema]) -> Callable[[F], F]:
    """For a function that takes those options as **options."""

    def described(function: F) -> F:
        signature = inspect.signature(function)
        fields = schema.model_fields
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        keywords = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=field.default)
            for name, field in fields.items()
        ]
        meanings = "\n".join(f"{name}: {field.description}" for name, field in fields.items())
        function.__doc__ = f"{inspect.getdoc(function)}\n\n{meanings}"
        function.__dict__["__signature__"] = signature.replace(parameters=[*own, *keywords])
        return function

    return described
