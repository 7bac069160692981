"""The result of `evaluate`, and what it shares with that of `forces`."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

from bayestre.results.base import Layout, Table
from bayestre.results.joint import Estimates
from bayestre.results.quantity import Quantity
from bayestre.results.several import SeveralMeans, with_second
from bayestre.support.records import BULK, encode
from bayestre.support.remarks import Caller, Remark, remark_fields, worded


@dataclass(frozen=True, repr=False)
class FromMeans(SeveralMeans):
    #: The estimate of each mean, by its text, with their covariance.
    terms: Estimates
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _: KW_ONLY
    remarks: tuple[Remark, ...] = field(default=(), compare=False)
    posterior: Any = field(default=None, metadata=BULK)

    def _fits(self) -> Estimates:
        return self.terms

    def _beside(self, posterior: "FromMeans") -> Self:
        return replace(self, posterior=posterior)

    def _worded(self, caller: Caller) -> Self:
        remarks = [worded(remark, caller) for remark in self.remarks]
        second = None if self.posterior is None else self.posterior._worded(caller)
        if second is not None:
            remarks = with_second(remarks, second.remarks)
        terms = self.terms._worded(caller)
        return replace(self, terms=terms, posterior=second, **remark_fields(remarks))

    def _label(self, term: str) -> str:
        return term

    def to_dict(self) -> dict[str, Any]:
        terms = {name: one.to_dict() for name, one in self.terms.items()}
        return encode(self) | {"terms": terms} | self._of_methods()

    def _terms_table(self) -> Table:
        header = ["term", "mean", "standard (nominal error)", "correlation time", "warnings"]
        return [header] + [
            [
                self._label(name),
                one.mean,
                one.standard.mean,
                one.correlation.time,
                len(one.warnings),
            ]
            for name, one in self.terms.items()
        ]


@dataclass(frozen=True, repr=False)
class Evaluation(FromMeans):
    """A function of several means, with the error that their covariance gives it."""

    expression: str
    value: Quantity

    def _named(self) -> dict[str, Quantity]:
        return {"value": self.value}

    def _layout(self) -> Layout:
        rows = [["value" + " by the posterior" * (self.estimator == "posterior"), self.value]]
        if self.posterior is not None:
            rows.append(["by the posterior", self.posterior.value])
        return Layout(self.expression, [rows, self.verdict or "", self._terms_table()])
