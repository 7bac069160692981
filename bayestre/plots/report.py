"""A result as one HTML page that needs no other file, no script and no network."""

import base64
import io
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from html import escape
from typing import Any

from matplotlib.figure import Figure

from bayestre import plots
from bayestre.atomic import PathLike, atomic_path
from bayestre.io.outputs import require_replaceable
from bayestre.plots.forces import components
from bayestre.plots.overview import Drawable, Panel, panels
from bayestre.plots.style import PANEL
from bayestre.results.base import Table, html_table
from bayestre.results.estimate import Estimate
from bayestre.results.evaluation import FromMeans
from bayestre.results.forces import Forces
from bayestre.results.joint import Estimates
from bayestre.results.posterior import Comparison, Posterior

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
    figure = Figure(figsize=PANEL, layout="constrained")
    panel.draw(ax=figure.add_subplot())
    return _embedded(figure, panel.title, _READING[panel.draw.func])


def _components(result: Forces) -> str:
    figure = Figure(figsize=(2 * PANEL[0], 1.15 * PANEL[1]), layout="constrained")
    components(result, *figure.subplots(2, sharex=True, height_ratios=(2, 1)))
    reading = "Each bar holds the true force with a probability of 95%."
    return _embedded(figure, "Total forces", reading)


def _embedded(figure: Figure, title: str, reading: str) -> str:
    figure.savefig(image := io.BytesIO(), format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    title = escape(title)
    return (
        f'<figure><img alt="{title}" src="{source}">'
        f"<figcaption><strong>{title}.</strong> {reading}</figcaption></figure>"
    )


Reportable = Estimate | Posterior | Comparison | Estimates | FromMeans

# Even markup that escaped escaping could then run nothing and fetch nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
  max-width: 68rem; margin: 0 auto; padding: 1.5rem 1rem 3rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; line-height: 1.25; margin: 0 }
h2 { font-size: 1.2rem; margin: 2rem 0 .6rem; border-bottom: 1px solid #ccc }
h3 { font-size: 1rem; margin: 1rem 0 0 }
p { margin: .4rem 0 }
header p, figcaption { color: #555 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem 1.4rem .25rem 0; vertical-align: top; white-space: nowrap }
th { border-bottom: 1px solid #888 }
td { border-bottom: 1px solid #e6e6e6 }
.table { overflow-x: auto; margin: .6rem 0 1rem }
.columns { display: grid; gap: 1rem 2rem;
  grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)) }
.columns td + td { white-space: pre-wrap }
.warning { background: #fff4e5; border-left: 4px solid #d55e00; padding: .5rem .8rem }
figure { margin: 0; break-inside: avoid }
img { width: 100% }
figcaption { font-size: .875rem }
summary { cursor: pointer; margin: .4rem 0 }
@media (max-width: 30rem) { table { font-size: .85rem } th, td { padding-right: .7rem } }
"""
# So many terms get all their plots. Each further one gets its tails alone, and at a lower cost.
_MOST_PLOTTED = 3
_CITATION = (
    "The method is that of P. López Ríos and G. J. Conduit, <cite>A tail-regression estimator for "
    "heavy-tailed distributions of known tail indices and its application to continuum quantum "
    "Monte Carlo data</cite>, arXiv:1903.07684."
)


def write_report(
    result: Reportable, path: PathLike, name: str, source: Mapping[str, Any] | None = None
) -> None:
    """Write the page. `name` heads it, and `source` lists where the data came from."""
    require_replaceable(path, "report")
    text = _page(result, name, source or {})
    with atomic_path(path) as scratch:
        # A file name need not be valid Unicode.
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


def _page(result: Reportable, name: str, source: Mapping[str, Any]) -> str:
    summary = result._summary()
    fits = _fits(result)
    warnings = [f'<p class="warning">Warning: {escape(text)}</p>' for text in summary.warnings]
    remarks = [*summary.footer, "A figure such as 0.53(12) means 0.53 ± 0.12, at one sigma."]
    settings = _tables(_settings(result, list(fits.values()), source))
    picture, parts = "", ""
    if isinstance(result, Forces):
        picture, parts = _components(result), _tables(result._details())
    sections = {
        "Result": picture
        + _tables(summary.tables)
        + "".join(f"<p>{escape(r)}</p>" for r in remarks),
        "Warnings": "\n".join(warnings) or "<p>None.</p>",
        "Plots": _plots(result, fits),
        "Details": parts
        + "\n".join(
            f"<details><summary>{escape(label)}: the error's parts, coefficients and settings"
            f"</summary>{_tables([fit._layout().tables[0], *fit._details()])}</details>"
            for label, fit in fits.items()
        ),
        "Settings": f'<div class="columns">{settings}</div>',
        "Citation": f"<p>{_CITATION}</p>",
    }
    if warnings:  # a long table must not push them off the first screen
        sections = {"Warnings": sections.pop("Warnings")} | sections
    body = "\n".join(
        f"<section><h2>{heading}</h2>\n{content}</section>" for heading, content in sections.items()
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(name)} – bayestre</title>
<link rel="icon" href="data:,">
<style>{_STYLE}</style>
</head>
<body>
<header><h1>{escape(name)}</h1><p>{escape(summary.title)}</p></header>
<main>
{body}
</main>
</body>
</html>
"""


def _fits(result: Reportable) -> dict[str, Estimate | Posterior]:
    """Each fit behind the result, by its heading."""
    if isinstance(result, Estimates | FromMeans):
        label = result._label if isinstance(result, FromMeans) else str
        return {label(name): fit for name, fit in result._fits().items()}
    if isinstance(result, Comparison):
        return {_method(fit).capitalize(): fit for fit in (result.bootstrap, result.posterior)}
    return {_method(result).capitalize(): result}


def _plots(result: Reportable, fits: dict[str, Estimate | Posterior]) -> str:
    if not isinstance(result, Estimates | FromMeans):
        return f'<div class="columns">{figures(result)}</div>'
    varied = [label for label, fit in fits.items() if fit.mean is None or fit.mean.error > 0]
    if any(fit.thresholds for fit in fits.values()) and isinstance(result, Forces):
        # The plain means only centre the fitted terms.
        varied = [label for label in varied if fits[label].thresholds]
    in_full = sorted(varied, key=lambda label: not fits[label].warnings)[:_MOST_PLOTTED]
    parts = []
    for label in varied:
        fit, title = fits[label], escape(label) + " (has warnings)" * bool(fits[label].warnings)
        pictures = f'<div class="columns">{figures(fit)}</div>' if label in in_full else _tails(fit)
        parts.append(f"<details><summary>{title}</summary>{pictures}</details>")
    return "\n".join(parts)


def _tails(fit: Estimate | Posterior) -> str:
    # A fixed layout is drawn in half the time.
    figure = Figure(figsize=(2 * PANEL[0], PANEL[1]))
    figure.subplots_adjust(0.08, 0.15, 0.98, 0.8, 0.25)
    for place, side in enumerate(fit.thresholds, 1):
        plots.yx(fit, side, ax=figure.add_subplot(1, 2, place))
    if not fit.thresholds:
        plots.density(fit, ax=figure.add_subplot(1, 2, 1))
        return _embedded(figure, "Density", "No tail was fitted.")
    return _embedded(figure, "Tails", _READING[plots.yx])


def _method(fit: Estimate | Posterior) -> str:
    return "posterior" if isinstance(fit, Posterior) else "tail regression"


def _tables(tables: Iterable[Table | str]) -> str:
    return "\n".join(f'<div class="table">{html_table(t)}</div>' for t in tables if t)


def _settings(
    result: Reportable, fits: list[Estimate | Posterior], source: Mapping[str, Any]
) -> list[Table]:
    tables = [_listing("input", source)] if source else []
    if isinstance(result, Estimates | FromMeans):  # a method's terms share these settings
        methods = [result] if result.posterior is None else [result, result.posterior]
        fits = [min(one._fits().values(), key=lambda fit: not fit.thresholds) for one in methods]
    elif not isinstance(fits[0].form, str):
        tables.append(_listing("tail form", asdict(fits[0].form)))
    versions: dict[str, str] = {}
    for fit in fits:
        run = asdict(fit.run)
        versions |= run.pop("versions")
        tables.append(_listing(_method(fit), run))
        if isinstance(fit, Posterior) and isinstance(result, Posterior | Comparison):
            tables.append([["diagnostics", ""], *asdict(fit.diagnostics).items()])
    return [*tables, _listing("versions", versions)]


def _listing(heading: str, items: Mapping[str, Any]) -> Table:
    """Unrounded, so that the run can be repeated from the page."""

    def text(value: Any) -> str:
        parts = value if isinstance(value, tuple | list) else [value]
        return ", ".join(map(str, parts)) or "none"

    return [[heading, ""], *([key.replace("_", " "), text(item)] for key, item in items.items())]
