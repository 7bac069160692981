"""Run TREAT on seeded samples, and store its figures for the tests and for benchmarks.agreement.

python -m benchmarks.treat_figures PATH/TO/treat
"""

import argparse
import json
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import bayestre

STORED = Path(__file__).resolve().parents[1] / "tests" / "data" / "treat.json"
COUNT, REPLICAS = 30_000, 2048
USUAL = {"symmetric": False, "weighted": False, "centre": "median", "fit_weights": "hill"}
_MIXTURE = {"model": "h(3.1) + h(4.1)", "mu": 3.1, "order": 3, "mlogq": 2.25}
_LOPSIDED = {"model": "h(3.1) + h(4.1, 1, 1.5)", "mu": 3.1, "order": 1, "mlogq": 3.0}
_FORCE = {"model": "hydrogen-force", "mu": 2.5, "delta": 0.5, "order": 4, "mlogq": 1.5}
CASES = [
    USUAL | {"delta": 1} | case
    for case in (
        _MIXTURE,
        _MIXTURE | {"symmetric": True},
        {"model": "h(2.1) + h(3.1)", "mu": 2.1, "order": 4, "mlogq": 1.4, "symmetric": True},
        {"model": "h(1.1) + h(2.1)", "mu": 1.1, "order": 2, "mlogq": 1.0, "symmetric": True},
        _FORCE | {"symmetric": True},
        _FORCE | {"symmetric": True, "weighted": True},
        _LOPSIDED,
        _LOPSIDED | {"fit_weights": "none"},
        _LOPSIDED | {"centre": "self-consistent"},
    )
]


def samples(case: dict[str, Any]) -> tuple[np.ndarray, np.ndarray | None]:
    weights = np.random.default_rng(1).uniform(0.8, 1.2, COUNT) if case["weighted"] else None
    return bayestre.generate(case["model"], COUNT, seed=1), weights


def ours(case: dict[str, Any], **options: Any) -> bayestre.Estimate:
    """Our estimate at the settings that TREAT had."""
    values, weights = samples(case)
    form = bayestre.TailForm(case["mu"], case["delta"], case["symmetric"], centre=case["centre"])
    setting = {name: case[name] for name in ("order", "mlogq", "fit_weights")}
    return bayestre.estimate(values, form, weights, correlation="none", **setting, **options)


def theirs(case: dict[str, Any], treat: Path) -> dict[str, Any]:
    values, weights = samples(case)
    script = [
        "load samples" + ("" if weights is None else " type Aw using 1 2"),
        f"set mu {case['mu']}",
        f"set dmu {case['delta']}",
        f"set nparam {case['order'] + 1}",
        f"set anchor mlogq={case['mlogq']}",
        f"set weight {case['fit_weights']}",
        f"set nbs {REPLICAS}",
        "set constraint l1 = r1" if case["symmetric"] else "",
        "set self-consistent" if case["centre"] == "self-consistent" else "",
        "evaluate TRE\n",
    ]
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/samples", values if weights is None else np.c_[values, weights])
        output = subprocess.check_output([treat], input="\n".join(script), text=True, cwd=folder)
    names = {"norm": "norm", "mean": "mean", "var.": "variance"}
    found: dict[str, Any] = {
        names[name]: {"value": float(value), "error": float(error)}
        for name, value, error in re.findall(r"EVAL +TRE\.(\S+) +(\S+) +(\S+)", output)
    }
    last_centre = float(re.findall(r"\* Ac +: +(\S+)", output)[-1])
    # By the median, a test can tell that it has drawn the same samples.
    return found | {"last_centre": last_centre, "median": float(np.median(values))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("treat", type=Path)
    treat = parser.parse_args().treat.resolve()
    lines = (json.dumps(case | theirs(case, treat)) for case in CASES)
    STORED.write_text("[\n" + ",\n".join(lines) + "\n]\n")


if __name__ == "__main__":
    main()
