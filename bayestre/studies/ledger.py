"""A study's outcomes so far, and the file from which it goes on."""

import os
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from bayestre.atomic import PathLike
from bayestre.exceptions import InputError
from bayestre.io.containers import stored_kind
from bayestre.io.outputs import is_forced, require_replaceable
from bayestre.results.loading import load_result
from bayestre.results.study import Study
from bayestre.studies.design import Design, Place, is_same_set
from bayestre.studies.findings import remarks_on_outcomes
from bayestre.studies.judging import Judged, Outcome
from bayestre.support.remarks import NOTE, Caller, Kind, Remark, remark_fields

if TYPE_CHECKING:
    import xarray as xr

_EVERY_AXIS = ("method", "count", "set", "moment")
#: The axes of each variable of `Study.data`, and what it holds for a set that is not done.
_VARIABLES: dict[str, tuple[tuple[str, ...], Any]] = {
    **{name: (_EVERY_AXIS, blank) for name, blank in Judged._field_defaults.items()},
    "seconds": (("method", "count", "set"), np.nan),
    "reference": (("count", "set", "moment"), np.nan),
    "reference_error": (("count", "set", "moment"), np.nan),
    # It is 0 until the set is done.
    "samples": (("count", "set"), 0),
    "checksum": (("count", "set"), np.nan),
}
# The share of a study's time that may go to writing its file, or to checking that file's sets.
_UPKEEP = 0.05
# In seconds: the least pause between two writings, and the time that the check may always take.
_PAUSE = 2.0

RECHECKED = Kind(
    "partly-rechecked",
    NOTE,
    "the study went on from its file. Of the {stored:,} sets there, {drawn:,} were drawn again and "
    "found the same; a change of the sampler that only the others would show is not seen.",
)


class Ledger:
    def __init__(self, design: Design, path: PathLike | None) -> None:
        self._design, self._path = design, path
        self._labels: dict[str, list[Any]] = {
            "method": list(design.methods),
            "count": list(design.counts),
            "set": list(range(design.sets)),
            "moment": list(design.moments),
        }
        self._arrays = {}
        for name, (axes, blank) in _VARIABLES.items():
            shape = [len(self._labels[axis]) for axis in axes]
            self._arrays[name] = np.full(shape, blank, object if blank == "" else None)
        #: What there is to say of how the study was run.
        self.remarks: list[Remark] = []
        self._is_saved, self._next_writing, self._writing_time = True, 0.0, 0.0
        if path is not None:
            require_replaceable(path, "result")
            if stored_kind(path) == "result":
                self._take_up(load_result(path))

    @property
    def waiting(self) -> list[Place]:
        return [place for place in self._design.places if not self._is_done(place)]

    def enter(self, place: Place, outcome: Outcome) -> None:
        arrays, at = self._arrays, self._at(place)
        for row, method in enumerate(self._labels["method"]):
            arrays["seconds"][row, *at] = outcome.seconds[method]
            for column, moment in enumerate(self._labels["moment"]):
                for name, entry in outcome.judged[method].get(moment, Judged())._asdict().items():
                    arrays[name][row, *at, column] = entry
        for column, moment in enumerate(self._labels["moment"]):
            if (reference := outcome.references.get(moment)) is not None:
                arrays["reference"][*at, column] = reference.value
                arrays["reference_error"][*at, column] = reference.error
        arrays["checksum"][at] = outcome.checksum
        arrays["samples"][at] = outcome.sample_count  # last, since Ctrl-C may come at any line
        self._is_saved = False
        if time.monotonic() >= self._next_writing:
            self.save()

    def save(self) -> None:
        """Bring the file up to date, if there is one."""
        if self._path is None or self._is_saved:
            return
        start = time.monotonic()
        self.study()._worded(Caller("study")).save(self._path)
        end = time.monotonic()
        self._is_saved = True
        # One slow writing is no guide. The first includes imports.
        usual = min(end - start, self._writing_time)
        self._next_writing = end + max(_PAUSE, usual / _UPKEEP)
        self._writing_time = end - start

    def study(self) -> Study:
        import xarray as xr

        variables = {name: (axes, self._arrays[name]) for name, (axes, _) in _VARIABLES.items()}
        data = xr.Dataset(variables, coords=self._labels)
        remarks = [*self._design.remarks, *self.remarks, *remarks_on_outcomes(data)]
        return Study(self._design.setup, data, **remark_fields(remarks))

    def _at(self, place: Place) -> tuple[int, int]:
        return self._labels["count"].index(place.size), place.number

    def _is_done(self, place: Place) -> bool:
        return bool(self._arrays["samples"][self._at(place)])

    def _take_up(self, stored: Any) -> None:
        """Go on from an earlier run of the same study, which may have had fewer sets or sizes."""
        difference = next(self._differences(stored), None)
        if difference is not None and not is_forced():
            raise InputError(
                f"{os.fspath(self._path or '')} holds another study, from which this one cannot "
                f"go on: {difference}. To go on with that one, repeat it as it was. For a new one, "
                "choose another name."
            )
        if difference is not None:
            return
        for name, (_, blank) in _VARIABLES.items():
            labels = {axis: self._labels[axis] for axis in stored.data[name].dims}
            self._arrays[name][...] = stored.data[name].reindex(labels, fill_value=blank).values
        self._is_saved = stored.data["samples"].shape == self._arrays["samples"].shape

    def _differences(self, stored: Any) -> Iterator[str]:
        """Why the stored outcomes are not this study's. The cheapest tests come first."""
        if not isinstance(stored, Study):
            yield "it is the result of another verb"
            return
        setup = self._design.setup
        if (version := stored.setup.versions["bayestre"]) != setup.versions["bayestre"]:
            yield f"it was made by bayestre {version}"
        for name in ("source", "form", "exact", "options", "seed", "probability"):
            if (other := getattr(stored.setup, name)) != (own := getattr(setup, name)):
                yield f"it has the {name} {other}, and this one has {own}"
        if stored.setup.methods != setup.methods:
            yield f"it has the methods {', '.join(stored.setup.methods)}"
        counts = stored.data["count"].values.tolist()
        if not set(counts) <= set(self._design.counts):
            yield f"it has the count {counts}, of which some would be lost"
        if stored.data.sizes["set"] > self._design.sets:
            yield f"it has {stored.data.sizes['set']} sets, of which some would be lost"
        if setup.checksum is not None:
            if not is_same_set(setup.checksum, stored.setup.checksum or 0):
                yield "the run's samples were others"
        elif not self._draws_the_same(stored.data):
            yield (
                "its sets were others, so the sampler has changed, or does not draw from its rng "
                "alone"
            )

    def _draws_the_same(self, stored: "xr.Dataset") -> bool:
        """Draw the stored sets again: all of them, unless that would undo the gain of going on."""
        done = np.random.default_rng(0).permutation(np.argwhere(stored["samples"].values))
        counts, checksums = stored["count"].values.tolist(), stored["checksum"].values
        end = time.monotonic() + max(_PAUSE, _UPKEEP * np.nansum(stored["seconds"].values))
        for drawn, (row, number) in enumerate(done.tolist()):
            if drawn and time.monotonic() > end:
                self.remarks.append(RECHECKED(stored=len(done), drawn=drawn))
                break
            trial = self._design.draw(Place(counts[row], number))
            if not is_same_set(trial.checksum, checksums[row, number]):
                return False
        return True
