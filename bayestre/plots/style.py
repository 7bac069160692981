"""What the plots share: checks of their arguments, and a look that is set artist by artist."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from bayestre.exceptions import InputError
from bayestre.results.estimate import FitResult
from bayestre.results.posterior import Comparison
from bayestre.support import arguments


def require(result: Any, kind: type, verbs: str) -> None:
    if not isinstance(result, kind):
        raise InputError(
            f"this plot cannot draw {type(result).__name__} objects. Pass the result of {verbs}."
        )


def as_fit(result: FitResult | Comparison) -> FitResult:
    """A comparison stands for its regression."""
    fit = result.bootstrap if isinstance(result, Comparison) else result
    require(fit, FitResult, "estimate, posterior or compare")
    return fit


def fitted_side(result: FitResult, side: str | None) -> str:
    if not result.thresholds:
        raise InputError("the form 'light' fits no tail. Plot the density or the trace.")
    if side is None:
        return list(result.thresholds)[-1]
    if arguments.choice(side, "side", ("left", "right")) not in result.thresholds:
        raise InputError(f"the {side} tail was not fitted. Plot the other side, or fit both.")
    return side


def defined_moment(undefined: dict[str, str], moment: str) -> str:
    if arguments.choice(moment, "moment", ("mean", "variance")) in undefined:
        raise InputError(f"{undefined[moment]}, so there is none to plot. Choose another plot.")
    return moment


# From Okabe and Ito's palette, which survives every common form of colour blindness.
BLUE, VERMILION = "#0072B2", "#D55E00"
GREY, INK = "#8A8A8A", "#222222"

#: Width and height of one plot, in inches.
PANEL = (5.2, 3.7)
#: The probability and the opacity of each band, the wider first.
BANDS = ((0.95, 0.16), (0.68, 0.3))
MLOGQ = r"$-\log\,q_\mathrm{R}$"


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # only a figure of pyplot's shows in a notebook or a window

        ax = plt.subplots(figsize=PANEL, layout="constrained")[1]
    return ax


def band(
    ax: Axes, x: Any, low: Any, high: Any, colour: ColorType, alpha: float, label: str | None = None
) -> None:
    ax.fill_between(x, low, high, color=colour, linewidth=0, alpha=alpha, label=label)


def legend(ax: Axes, columns: int = 2, **options: Any) -> None:
    """Above the axes, where it can hide no data."""
    formatter = ax.yaxis.get_major_formatter()
    formatter.set_locs(list(ax.get_yticks()))
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1.08 if formatter.get_offset() else 1.02),  # clear of a power of ten
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        borderpad=0.1,
        columnspacing=1.2,
        handlelength=1.6,
        alignment="left",
        **options,
    )


def limits(low: float, high: float, margin: float = 0.08) -> tuple[float, float]:
    extra = margin * (high - low) or abs(high) * 1e-9 or 1.0
    return low - extra, high + extra
