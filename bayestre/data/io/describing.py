"""What a file holds, found without reading its values."""

from dataclasses import dataclass, replace

from bayestre.atomic import PathLike
from bayestre.data.io import selection
from bayestre.data.io.opening import Paths, opened, path_list, selected
from bayestre.data.io.options import ReadOptions
from bayestre.data.io.source import Source


@dataclass(frozen=True)
class Size:
    """About how many values each observable of a file has."""

    count: int
    observables: int
    weighted: bool


@dataclass(frozen=True)
class Description:
    """What a file holds, and what would be read from it."""

    format: str
    columns: list[str]
    #: The stored shape of each array. Empty for text, whose length is known only once read.
    shapes: dict[str, tuple[int, ...]]
    #: None if a column, or an index along its extra axes, has yet to be chosen.
    column: str | None
    weights: str | None
    suggested_form: str | None
    is_dmc: bool = False


def entries(
    path: PathLike, options: ReadOptions, request: str
) -> list[tuple[str, tuple[int, ...]]]:
    """The label and the index of every entry of the columns that match `request`."""
    options = replace(options, columns=(request,))
    with opened(path, options) as source:
        flat = selection.all_flat(source, request)
    with opened(
        path, options if flat else replace(options, index=options.index or "all")
    ) as source:
        chosen = selection.select(source, getattr(source, "options", options))
        return [(one.label, one.terms[0].index) for one in chosen]


def estimated_size(path: PathLike, options: ReadOptions, together: bool = False) -> Size:
    """Before warm-up and thinning, and without reading the values."""
    with opened(path, options) as source:
        chosen = selected(source, options, True, together)
        return Size(source.count(chosen[0].terms[0]), len(chosen), bool(chosen[0].weights))


def describe(paths: Paths, options: ReadOptions) -> Description:
    """Describe the first of the files, without reading its values."""
    with opened(path_list(paths)[0], options) as source:
        try:
            chosen = selection.select(source, options)
        except selection.AmbiguousColumn:
            chosen = []
        weights = selection.label(source, selection.weight_columns(source, options)) or None
        names = [source.columns[term.column] for one in chosen for term in one.terms]
        forms = {_suggested_form(source, name, weights is not None) for name in names}
        return Description(
            source.format,
            source.columns,
            source.shapes,
            ", ".join(observable.label for observable in chosen) or None,
            weights,
            forms.pop() if len(forms) == 1 else None,
            source.dmc,
        )


def _suggested_form(source: Source, name: str, weighted: bool) -> str | None:
    form = source.form_of(name)
    # Weights in a file of unknown origin most often come from DMC.
    if form == "local-energy" and (source.dmc or (weighted and source.energy is None)):
        return "local-energy-asymmetric"
    return form
