"""All the plots that suit a result, and one figure of them for ``--plot``."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from bayestre.atomic import PathLike, write_whole
from bayestre.exceptions import InputError
from bayestre.io.outputs import require_replaceable
from bayestre.plots import style
from bayestre.plots.bayesian import comparison, forest, predictive
from bayestre.plots.fits import density, yx
from bayestre.plots.history import blocking, trace
from bayestre.plots.scans import settings, tail_index
from bayestre.plots.studies import fill
from bayestre.plots.style import as_fit
from bayestre.results.estimate import FitResult
from bayestre.results.posterior import Comparison, Posterior
from bayestre.results.study import Study
from bayestre.results.tail_index import TailIndex

Drawable = FitResult | Comparison | TailIndex


class Panel(NamedTuple):
    title: str
    #: Takes the keyword `ax`. Its `func` is the plot.
    draw: partial[Axes]


def panels(result: Drawable) -> list[Panel]:
    if isinstance(result, TailIndex):
        return [Panel("Tail exponents", partial(tail_index, result))]
    fit = as_fit(result)
    sides = list(fit.thresholds)
    moments = [name for name in ("mean", "variance") if name not in fit.undefined]

    def each(title: str, plot: Callable[..., Axes], choices: list[str]) -> list[Panel]:
        return [Panel(title.format(c).capitalize(), partial(plot, result, c)) for c in choices]

    found = [Panel("Density", partial(density, result)), *each("{} tail", yx, sides)]
    if len(fit.settings) > 1:
        found += each("{} by setting", settings, moments)
    if isinstance(result, Posterior | Comparison):
        found += each("{} tail, predicted", predictive, sides)
    if isinstance(result, Comparison):
        found += each("{} by both methods", comparison, moments)
        found.append(Panel("Intervals by both methods", partial(forest, result)))
    if fit.history is not None:
        found += [
            Panel("Trace", partial(trace, result)),
            Panel("Blocking", partial(blocking, result)),
        ]
    return found


def check_image_name(path: PathLike) -> None:
    # PGF needs a TeX installation, which would be found missing only after the fit.
    formats = set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"}
    if Path(path).suffix[1:].lower() not in formats:
        raise InputError(
            f"cannot draw to {path}: its suffix is no image format. End it in .png, .pdf or .svg."
        )


def overview(result: Drawable) -> Figure:
    found = panels(result)
    columns = 2 if len(found) == 4 else min(len(found), 3)
    rows = math.ceil(len(found) / columns)
    size = (columns * style.PANEL[0], rows * style.PANEL[1] + 0.5)
    figure = Figure(figsize=size, layout="constrained")
    for place, panel in enumerate(found, 1):
        panel.draw(ax=figure.add_subplot(rows, columns, place))
    figure.suptitle(_heading(result), parse_math=False)
    return figure


def _heading(result: Drawable) -> str:
    title = result._layout().title
    if isinstance(result, TailIndex):
        return title
    fit = as_fit(result)
    moments = (("mean", fit.mean), ("variance", fit.variance))
    parts = [f"{name} {quantity}" for name, quantity in moments if quantity is not None]
    if count := len(result.warnings):
        parts.append(f"{count} warning{'s' * (count > 1)}")
    return f"{title}\n{'; '.join(parts)}"


def _of_study(found: Study) -> Figure:
    return fill(Figure(), found, found._labels("moment"), found._labels("count")[-1])


def save_overview(result: Drawable | Study, path: PathLike) -> None:
    check_image_name(path)
    require_replaceable(path, "picture")
    figure = _of_study(result) if isinstance(result, Study) else overview(result)
    write_whole(path, partial(figure.savefig, format=Path(path).suffix[1:].lower(), dpi=150))
