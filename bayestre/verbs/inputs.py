"""From whatever a verb is given as its values, to a dataset."""

from typing import Any

from bayestre import checks
from bayestre.choices import CORRELATIONS
from bayestre.sample import as_sample
from bayestre.summary.dataset import Dataset, sample_dataset


def as_dataset(values: Any, weights: Any, correlation: str) -> Dataset:
    time_order = checks.choice(correlation, "correlation", CORRELATIONS) == "auto"
    return sample_dataset(as_sample(values, weights), time_order=time_order)
