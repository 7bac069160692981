"""The tail forms that quantum Monte Carlo observables are known to have."""

from typing import Any

#: In place of a form: the values have no heavy tails, and get their plain moments.
LIGHT = "light"
#: In place of a form, for the posterior: it finds which tails are heavy, and infers their mu.
UNKNOWN = "unknown"

PRESETS: dict[str, dict[str, Any]] = {
    "local-energy": {"mu": 4.0, "delta": 1.0, "symmetric": True},
    "local-energy-asymmetric": {"mu": 4.0, "delta": 1.0},
    "hellmann-feynman": {"mu": 2.5, "delta": 0.5, "symmetric": True},
    "hellmann-feynman-pseudopotential": {"mu": 4.0, "delta": 1.0},
    "total-force": {"mu": 2.5, "delta": 0.5},
}
