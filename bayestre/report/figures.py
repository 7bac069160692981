"""A result's plots as captioned images, held in the page itself."""

import base64
import io
from html import escape

from matplotlib.figure import Figure

from bayestre import plots
from bayestre.plots.overview import Drawable, Panel, panels
from bayestre.plots.style import PANEL

_READING = {
    plots.density: "Beyond the thresholds, the estimate uses the fitted curves in place of the "
    "samples.",
    plots.yx: "The far tail is at x = 0. With the right exponent, y tends to a constant there, and "
    "the fit stays mostly within the bands.",
    plots.settings: "Good settings agree within their errors. A larger marker has more weight, and "
    "the band is the reported error.",
    plots.predictive: "The data should look like one more of the samples that the posterior "
    "predicts. Neighbouring points move together.",
    plots.comparison: "The two methods should overlap, and have similar widths.",
    plots.forest: "Each pair of intervals should overlap for the most part.",
    plots.trace: "A settled run scatters evenly about its mean, from its first step to its last.",
    plots.blocking: "The error should level off at the reported one. If it still rises at the "
    "right, the run is too short.",
}


def figures(result: Drawable) -> str:
    return "\n".join(map(_figure, panels(result)))


def _figure(panel: Panel) -> str:
    figure, image = Figure(figsize=PANEL, layout="constrained"), io.BytesIO()
    panel.draw(ax=figure.add_subplot())
    figure.savefig(image, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    title = escape(panel.title)
    return (
        f'<figure><img alt="{title}" src="{source}">'
        f"<figcaption><strong>{title}.</strong> {_READING[panel.draw.func]}</figcaption></figure>"
    )
