"""A choice that lets one equation serve both tensors, in a fit, and arrays, in advice."""

from typing import Any

import numpy as np
import pytensor.tensor as pt


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    symbolic = any(isinstance(v, pt.TensorVariable) for v in (condition, if_true, if_false))
    return (pt.where if symbolic else np.where)(condition, if_true, if_false)
