"""The components of the forces with their errors, by each method that was run."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayestre.plots import style
from bayestre.results.forces import Forces, component_name

# More labels than this would overlap.
_MOST_LABELS = 48


def components(result: Forces, values: Axes, errors: Axes) -> None:
    """Draw each component with two errors on the first axes, and its error alone on the second."""
    at = np.arange(len(result.forces))
    methods = {"regression": result, "posterior": result.posterior}
    if result.posterior is None:
        methods = {result.estimator: result}
    for k, (name, own) in enumerate(methods.items()):
        look: dict[str, Any] = {
            "color": (style.BLUE, style.VERMILION)[k],
            "marker": "os"[k],
            "markersize": 4,
        }
        x = at + 0.24 * (k - (len(methods) - 1) / 2)
        values.errorbar(
            x, own.value.ravel(), 2 * own.error.ravel(), linestyle="", label=name, **look
        )
        errors.plot(x, own.error.ravel(), linestyle="", **look)
    values.axhline(0, color=style.GREY, linewidth=0.8, zorder=0)
    values.set_ylabel(f"force ± 2 errors\n({result.units})")
    is_wide = 0 < 30 * result.error.min() < result.error.max()
    errors.set(ylabel="error", yscale="log" if is_wide else "linear", ymargin=0.15)
    if not is_wide:
        errors.update_datalim([(0, 0)])  # so that the margin is a share of the whole height
        errors.autoscale_view()
        errors.set_ylim(bottom=0)
    shown = at[:: 3 * -(-len(at) // 3 // _MOST_LABELS)] if len(at) > _MOST_LABELS else at
    names = [component_name(result.forces[k].index, result.symbols) for k in shown]
    errors.set_xticks(shown, names, rotation=90 * (len(shown) > 9))
    style.legend(values)
