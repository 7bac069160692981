"""Sets that are pieces of one long run, each judged by the rest of it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bayestre.core.plain import MIN_COUNT
from bayestre.exceptions import EstimationError, InputError
from bayestre.form.presets import LIGHT, UNKNOWN
from bayestre.results.quantity import Quantity
from bayestre.sample.run import Sample
from bayestre.studies.contenders import method_of
from bayestre.studies.cutting import Line
from bayestre.studies.design import Answer, Place, Trial, exact_references, sample_checksum
from bayestre.support.remarks import NOTE, Caller, Kind, Remark, quietly

# Neighbouring pieces share a reference, which leaves them all out. That bounds the number of large
# fits, and widens the reference's error by 5%.
_MOST_REFERENCES = 10
# The fewest samples of a piece for which no tail is fitted.
_FEWEST_LIGHT = 10

JUDGED_BY_REST = Kind(
    "judged-by-rest",
    NOTE,
    "each piece is judged by {method} on {percent}% of the run, without that piece, and the "
    "figures allow for that reference's error. They cannot show a bias that the whole run shares. "
    "The whole run gives {estimates}.",
)


def piece_counts(total: int, counts: Sequence[int] | None, sets: int, form: Any) -> list[int]:
    """The pieces' sizes, by default the largest. A run that cannot supply them is refused."""
    option, room = Caller("study").option, total // sets
    fewest = _FEWEST_LIGHT if form == LIGHT else MIN_COUNT
    if counts is not None and min(counts) < fewest:
        raise InputError(f"a piece needs at least {fewest} samples. Raise the count.")
    needed = fewest if counts is None else max(counts)
    if needed <= room:
        return [room] if counts is None else list(counts)
    remedies = [option("sets", total // needed)] if total // needed >= 2 else []
    remedies += [option("count", room)] if room >= fewest else []
    raise InputError(
        f"the run is too short to cut: {sets:,} pieces of {needed:,} need {sets * needed:,} "
        f"samples, and it has {total:,}. Give {', or '.join([*remedies, 'a longer run'])}."
    )


class Pieces:
    """The run is cut into `sets` parts. A set of each count is the beginning of each part."""

    def __init__(
        self,
        sample: Sample,
        form: Any,
        *,
        counts: Sequence[int],
        sets: int,
        exact: Mapping[str, float] | None,
        seed: int,
    ) -> None:
        # What reading the run gave cause to doubt is said once, and not held against every piece.
        notes = tuple(remark for remark in sample.remarks if not remark.is_warning)
        self._line = Line.of(replace(sample, remarks=notes), sets)
        if min(counts) < self._line.grain:
            raise InputError(
                f"a piece must hold a whole step of every walker or twist, which takes "
                f"{self._line.grain:,} samples. Raise the count to that, or give fewer sets."
            )
        self._form, self._sets, self._seed = form, sets, seed
        self._groups = 1 if exact else min(sets, _MOST_REFERENCES)
        self._references: dict[int, dict[str, Quantity]] = {}
        #: Why a moment is not among the `moments`.
        self.undefined: Mapping[str, str] = {}
        self.remarks: list[Remark] = list(sample.remarks)
        if exact:
            self._references[0] = exact_references(exact)
            self.moments = list(exact)
        else:
            self._fit_whole(sample)

    @property
    def description(self) -> str:
        sample = self._line.sample
        is_in_time = self._line.is_in_time or len(sample.chain_lengths) == 1
        how = "in time" if is_in_time else "walker by walker"
        return f"a run of {sample.count:,} samples, cut {how} into {self._sets:,}"

    def __call__(self, place: Place) -> Trial:
        start = self._line.start(place.number, self._sets)
        piece = self._line.between(start, start + place.size)
        return Trial(
            samples=piece,
            form=self._form,
            references=self._reference(place.number * self._groups // self._sets),
            seed=self._seed + place.number,
            sample_count=piece.count,
            checksum=sample_checksum(piece),
        )

    def _fit_whole(self, sample: Sample) -> None:
        """It tells which moments there are, and what may be wrong with the references."""
        whole = self._fitted(sample)
        found = {name: one for name, one in whole.moments.items() if one is not None}
        if not found:
            raise EstimationError(f"there is nothing to judge: {whole.undefined['mean']}.")
        self.moments, self.undefined = list(found), whole.undefined
        method = {LIGHT: "the plain moments", UNKNOWN: "the posterior"}
        self.remarks += [
            JUDGED_BY_REST(
                method=method.get(self._form, "the regression"),
                percent=round(100 - 100 / self._groups),
                estimates=" and ".join(f"the {name} {one}" for name, one in found.items()),
            ),
            *(
                replace(remark, series=remark.series or "the whole run", text="")
                for remark in whole.remarks
                if remark.is_warning and remark not in sample.remarks
            ),
        ]

    def _reference(self, group: int) -> dict[str, Quantity]:
        if group not in self._references:
            first, after = (-(-one * self._sets // self._groups) for one in (group, group + 1))
            gap = (self._line.start(part, self._sets) for part in (first, after))
            rest = self._fitted(self._line.without(*gap))
            self._references[group] = {}
            for name in self.moments:
                if (found := rest.moments[name]) is None:
                    raise self._no_reference(rest.undefined[name] + ".")
                self._references[group][name] = Quantity(found.value, found.error)
        return self._references[group]

    def _fitted(self, sample: Sample) -> Answer:
        """With the default options, since the user's own are what the study is to judge."""
        name = "posterior" if self._form == UNKNOWN else "analytic"
        trial = Trial(sample, self._form, {}, self._seed, sample.count, checksum=0.0)
        try:
            with quietly():
                return method_of(name)(trial)
        except EstimationError as error:
            raise self._no_reference(str(error)) from error

    def _no_reference(self, reason: str) -> EstimationError:
        return EstimationError(f"the run gives no reference to judge its pieces by: {reason}")
