"""Every public name has a NumPy-style docstring, and every example runs."""

import doctest
import inspect
import re

import matplotlib
import matplotlib.pyplot as plt
import pytest

import bayestre
from bayestre import atomic
from bayestre.results.joint import Estimates

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (bayestre, bayestre.core, bayestre.bayes, bayestre.plots)
    for name in module.__all__
    if callable(getattr(module, name))
} | {
    item.__qualname__: item
    for item in (
        atomic.atomic_path,
        atomic.check_output,
        bayestre.Comparison.summary,
        bayestre.Digest.load,
        bayestre.Digest.merge,
        bayestre.Digest.save,
        bayestre.Digest.update,
        bayestre.Estimate.save,
        bayestre.Estimate.to_dict,
        bayestre.Quantity.interval,
        Estimates.covariance,
        Estimates.derive,
        Estimates.given,
    )
}


@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if inspect.isroutine(item)])
def test_parameters_and_returns_are_described(name):
    text, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    section = re.search(r"^Parameters\n-+\n(.*?)(\n\n|\Z)", text, re.M | re.S)
    heads = re.findall(r"^\w.*", section[1], re.M) if section else []
    assert set(re.findall(r"\w+", " ".join(heads))) == set(signature.parameters) - {"self"}
    returns = re.search(r"^(Returns|Yields)\n-+\n", text, re.M)
    assert bool(returns) == (signature.return_annotation is not None)


def test_every_verb_has_an_example():
    verbs = [PUBLIC.get(f"bayestre.{name}") for name in bayestre.__all__]
    assert all(">>>" in verb.__doc__ for verb in verbs if inspect.isfunction(verb))


@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if ">>>" in item.__doc__])
@pytest.mark.system
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert (failed, attempted > 0) == (0, True)
