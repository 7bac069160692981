"""The keywords of `estimate` that belong to the regression."""

from dataclasses import dataclass

from bayestre.support import arguments, choices

_MOST_REPLICAS = 1 << 20


@dataclass(frozen=True)
class Options:
    """How the setting and the errors are obtained, checked."""

    errors: str = "bootstrap"
    replicas: int = 4096
    selection: str = "calibrated"
    seed: int = 0
    device: str = "auto"
    precision: str = "auto"
    batch_size: int | None = None
    fit_weights: str = "hill"

    def __post_init__(self) -> None:
        arguments.choice(self.errors, "errors", choices.ERRORS)
        arguments.choice(self.selection, "selection", choices.SELECTIONS)
        arguments.choice(self.device, "device", choices.DEVICES)
        arguments.choice(self.precision, "precision", choices.PRECISIONS)
        arguments.choice(self.fit_weights, "fit_weights", choices.FIT_WEIGHTS)
        whole = {
            "replicas": arguments.integer(self.replicas, "replicas", 2, _MOST_REPLICAS),
            "seed": arguments.integer(self.seed, "seed", 0),
        }
        if self.batch_size is not None:
            whole["batch_size"] = arguments.integer(self.batch_size, "batch_size", 1)
        for name, value in whole.items():
            object.__setattr__(self, name, value)
