"""The fit of a trait."""

import numpy as np
import pytest
from scipy import stats

from tests import reference
from tests.helpers import SCAN, table


@pytest.mark.parametrize("transform", ["inverse-normal", "residual-inverse-normal"])
def test_transforms(cohort, transform):
    y = cohort.traits["gaussian"] = np.exp(cohort.traits["gaussian"]).round(1)  # with ties
    plain = reference.Scan(cohort.write(), "gaussian")
    ranks = stats.rankdata(y if transform == "inverse-normal" else (y - plain.mu).round(9))
    cohort.traits["gaussian"] = stats.norm.ppf((ranks - 3 / 8) / (len(y) + 1 / 4))
    expected = max(reference.Scan(cohort, "gaussian").windows("q", 4, 12).values())
    assert table(f"{SCAN} --transform {transform}")["statistic"].max() == pytest.approx(expected)
