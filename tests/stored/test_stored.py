"""Results that releases wrote still open whole and validate. The files are never regenerated."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from funnel_cli import load, validate


@pytest.mark.parametrize(
    ("name", "guarantee"),
    [
        ("v1_certified.h5", "proved"),
        ("v1_lipschitz.h5", "sampled"),
        ("v2_digital.h5", "proved"),
        ("v2_attitude.h5", "proved"),
    ],
)
def test_a_stored_result_opens_and_validates(name, guarantee):
    path = Path(__file__).parent / name
    funnel = load(path)
    with h5py.File(path) as file:
        assert np.array_equal(funnel.Q, file["Q"]) and np.array_equal(funnel.Y, file["Y"])
        assert set(funnel.certificate) == set(file["certificate"])
        assert len(funnel.sweep) == len(file["sweep/cost"])
    assert funnel.guarantee == guarantee and validate(funnel, runs=20).ok
