import json
import os
import tempfile

import pytest

import bayestre  # which does not yet load NumPy
from bayestre.cli import main

# Our matrices are small, and BLAS threads that wait for work only burn time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
#: The time limit of a test in a slow tier.
SLOW_SECONDS = 900


def pytest_configure(config):
    # Doubts are kept on each result, which is where the tests read them.
    config.addinivalue_line("filterwarnings", "ignore::bayestre.BayestreWarning")
    # With the user's cache of kernels, a test's outcome could hang on what an earlier run left.
    cache = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    config.add_cleanup(cache.cleanup)
    os.environ["XDG_CACHE_HOME"] = cache.name
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("system") or item.get_closest_marker("study"):
            item.add_marker(pytest.mark.timeout(SLOW_SECONDS))


@pytest.fixture(scope="session")
def heavy():
    """20,000 independent draws from H_4, whose mean is 0 and whose variance is 1."""
    values = bayestre.generate("h(4)", 20_000, seed=1)
    values.flags.writeable = False
    return values


@pytest.fixture
def json_of(capsys):
    """What a command prints with --json and the closed-form errors."""

    def run(*words):
        assert main([*map(str, words), "--json", "--errors", "analytic"]) == 0
        return json.loads(capsys.readouterr().out)

    return run
