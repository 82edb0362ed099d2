"""ICES's evaluation of the western horse mackerel rebuilding plan, replayed with our simulator."""

from .comparison import validate

__all__ = ["validate"]
