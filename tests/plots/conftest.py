import pytest
from matplotlib.figure import Figure

import bayestre


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="session")
def values():
    return bayestre.generate("h(4)", 20_000) + 1000


@pytest.fixture(scope="session")
def result(values):
    return bayestre.estimate(values, "local-energy", errors="analytic")


@pytest.fixture(scope="session")
def both(values):
    options = {"order": 3, "mlogq": 2.25, "replicas": 256, "method": "laplace"}
    return bayestre.compare(values, "local-energy", **options)
