"""A PyTensor graph turned into a fast value and gradient. Nothing here knows about fish."""

from typing import Any

Tensor = Any  # PyTensor's variables overload operators in ways that type checkers cannot follow


class Unsupported(Exception):
    """The graph uses an operation that the tape does not have. PyTensor can still compile it."""


class Undefined(Exception):
    """The graph has no single value, or no gradient, however it is compiled."""
