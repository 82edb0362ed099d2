"""Refits that swap their numbers on one tape, against a tape that is recorded for those numbers."""

from dataclasses import replace

import numpy as np
import pytest

import bayeshom as bh
from bayeshom.engine.trace.tracer import Tracer
from bayeshom.inference.density.density import Density


def with_other_numbers(definition, rng):
    observations = {
        series.name: series.values * rng.uniform(0.9, 1.1, series.values.shape)
        for series in definition.inputs.series
        if series.family.has_normal_logs
    }
    return replace(definition, observations=observations)


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("western-sad-simulated", "f_scale"),
        ("cape-aspm", "sigma_recruitment"),
        ("southern-amish-simulated", "sigma_recruitment"),
        ("southern-schaefer", "intrinsic_growth"),
    ],
)
def test_a_second_refit_has_its_own_numbers_without_being_traced(monkeypatch, name, prior):
    rng = np.random.default_rng(0)
    first, second = (
        with_other_numbers(bh.load(name, settings={prior: own})._default, rng)
        for own in ({"distribution": "LogNormal", "median": m, "sigma": 0.3} for m in (0.4, 0.6))
    )
    earlier = Density(first, is_refit=True)
    points = earlier.around_start
    of_earlier = earlier.objective()
    before = of_earlier.gradients(points)[0]
    earlier.values(points)
    alone = Density(second)
    expected = (*alone.objective().gradients(points), *alone.values(points).values())

    refit = Density(second, is_refit=True)
    monkeypatch.delattr(Tracer, "__call__")
    found = (*refit.objective().gradients(points), *refit.values(points).values())
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9)
    assert (found[0] != before).all()
    np.testing.assert_array_equal(of_earlier.gradients(points)[0], before)
