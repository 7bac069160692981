"""What the results of `estimate_many`, `evaluate` and `forces` share."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayestre.results.agreement import Agreement, Difference, agreement
from bayestre.results.base import StorableResult
from bayestre.results.draws import joint_draws
from bayestre.results.posterior import Posterior
from bayestre.results.quantity import Quantity
from bayestre.results.sources import correlation_of
from bayestre.support.remarks import Remark, not_yet_said

if TYPE_CHECKING:
    from bayestre.results.joint import Estimates


class SeveralMeans(StorableResult):
    """A table of quantities by one method, or by the regression with the posterior beside it."""

    #: With ``estimator="both"``, the same result by the posterior.
    posterior: Any

    def _named(self) -> dict[str, Quantity]:
        """The quantities of the table."""
        raise NotImplementedError

    def _fits(self) -> "Estimates":
        raise NotImplementedError

    @property
    def estimator(self) -> str:
        if self.posterior is not None:
            return "both"
        is_sampled = any(isinstance(fit, Posterior) for fit in self._fits().values())
        return "posterior" if is_sampled else "regression"

    def _agreement(self) -> Agreement:
        others = self.posterior._named()
        differences = [
            Difference(
                name,
                shift=(others[name].value - one.value) / one.error,
                width_ratio=others[name].error / one.error,
            )
            for name, one in self._named().items()
            if name in others and one.error > 0
        ]
        return agreement(differences, len(differences))

    @property
    def agree(self) -> bool | None:
        """Whether the two methods agree on the whole table. None if only one was run."""
        return None if self.posterior is None else self._agreement().agree

    @property
    def verdict(self) -> str | None:
        return None if self.posterior is None else self._agreement().verdict

    @property
    def data(self) -> Any:
        """The posterior's joint draws, as an ArviZ DataTree. None for the regression alone."""
        import xarray as xr

        if self.estimator != "posterior":
            return None if self.posterior is None else self.posterior.data
        run = next(fit.run for fit in self._fits().values() if isinstance(fit, Posterior))
        draws = joint_draws(list(self._named().values()), run.chains * run.draws).draws
        whole_chains = draws[:, : draws.shape[1] // run.chains * run.chains]
        group = self._as_dataset(whole_chains.reshape(len(draws), run.chains, -1))
        numbers = {name: np.arange(group.sizes[name]) for name in ("chain", "draw")}
        return xr.DataTree.from_dict({"posterior": group.assign_coords(numbers)})

    def _as_dataset(self, draws: np.ndarray) -> Any:
        """`draws` is (quantity, chain, draw)."""
        import xarray as xr

        names = (name.replace("/", "_") for name in self._named())  # netCDF reserves the slash
        return xr.Dataset({n: (("chain", "draw"), d) for n, d in zip(names, draws, strict=True)})

    def _of_methods(self) -> dict[str, Any]:
        second = None if self.posterior is None else self.posterior.to_dict()
        found = {"estimator": self.estimator, "agree": self.agree, "verdict": self.verdict}
        return found | {"posterior": second}

    def _groups(self) -> dict[str, Any]:
        import xarray as xr

        fits = self._fits()
        groups = {"joint": xr.Dataset()}
        if fits._is_joint:
            means = [fit.mean or Quantity(0, 0) for fit in fits.values()]
            groups["joint"]["correlation"] = (("row", "column"), correlation_of(means))
        for number, fit in enumerate(fits.values()):
            groups |= {f"observable_{number}/{path}": g for path, g in fit._groups().items()}
        if self.posterior is not None:
            groups |= {f"second/{path}": g for path, g in self.posterior._groups().items()}
        if (data := self.data) is not None:
            groups["posterior"] = data["posterior"].to_dataset()
        return groups


def with_second(own: Iterable[Remark], of_posterior: Iterable[Remark]) -> list[Remark]:
    """The regression's worded remarks, and those of the posterior's warnings that say more."""
    found = list(own)
    more = not_yet_said((one for one in of_posterior if one.is_warning), found)
    found += [
        replace(one, method="posterior", text=f"by the posterior, {one.text}") for one in more
    ]
    return found
