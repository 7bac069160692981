import base64
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from bayestre.cli import main
from bayestre.plots.report import write_report

HOSTILE = "<img src=x onerror=alert(1)>&amp;\"'$_$"
FIT = ["--mu", "4", "--order", "3", "--mlogq", "2", "--errors", "analytic"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def images(self):
        """The captions of the images, once the page is known to be inert and whole."""
        for tag, attributes in self.tags:
            assert tag not in ("script", "iframe", "object")
            assert not any(name.startswith("on") for name in attributes)
            assert attributes.get("src", attributes.get("href", "data:")).startswith("data:")
        found = [attributes for tag, attributes in self.tags if tag == "img"]
        assert all(b"<svg" in base64.b64decode(image["src"].split(",")[1]) for image in found)
        return [image["alt"] for image in found]


def test_file_and_column_names_stay_text(values, tmp_path, capsys):
    data, page, column = tmp_path / f"{HOSTILE}.npz", tmp_path / "out.html", "<script>x</script>"
    np.savez(data, **{column: values, "other": values})
    assert main(["report", str(data), "--column", column, *FIT, "--output", str(page)]) == 0
    found = Page(page)
    assert found.images() == ["Density", "Left tail", "Right tail", "Trace", "Blocking"]
    mean = next(row for row in capsys.readouterr().out.splitlines() if row.startswith("mean"))
    for text in (HOSTILE, column, mean.split()[1], "arXiv:1903.07684", "analytic", "numpy"):
        assert text in found.text


@pytest.mark.system
def test_a_saved_comparison_needs_no_form(both, tmp_path):
    replace(both, warnings=(HOSTILE,)).save(tmp_path / "both.nc")
    assert main(["report", str(tmp_path / "both.nc"), "--output", str(tmp_path / "out.html")]) == 0
    found = Page(tmp_path / "out.html")
    assert {"Left tail, predicted", "Variance by both methods"} < set(found.images())
    for text in (HOSTILE, both.verdict, str(both.posterior.mean), "laplace"):
        assert text in found.text


def test_a_name_that_is_not_unicode_is_written(result, tmp_path, monkeypatch):
    monkeypatch.setattr("bayestre.plots.report.figures", lambda result: "")
    write_report(result, tmp_path / "out.html", "caf\udce9.dat")
    assert "caf\\udce9.dat" in Page(tmp_path / "out.html").text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["saved.nc", "--mu", "4"], "finished result"),
        (["saved.nc", "--warmup", "4"], "finished result"),
        (["saved.nc", "data.npz"], "on its own"),
        (["saved.nc", "--output", "saved.nc"], "also an input"),
        (["data.npz"], "state the tails"),
        (["data.npz", *FIT, "--draws", "10"], "Add --compare"),
        (["data.npz", *FIT, "--column", "a", "--column", "b"], "one observable"),
    ],
)
def test_bad_usage_writes_nothing(words, message, result, values, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    result.save("saved.nc")
    np.savez("data.npz", a=values, b=values)
    assert main(["report", *words]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "report.html").exists()


def test_the_settings_name_the_twists_and_a_warmup_that_was_sought(values, tmp_path, monkeypatch):
    monkeypatch.setattr("bayestre.plots.report.figures", lambda result: "")
    np.save(tmp_path / "run.npy", values.reshape(2, -1))
    flags = ["--strata-weights", "1,6", "--warmup", "auto", "--output", str(tmp_path / "out.html")]
    assert main(["report", str(tmp_path / "run.npy"), *FIT, *flags]) == 0
    assert all(row in Page(tmp_path / "out.html").text for row in ("strata1.0, 6.0", "warmupauto"))
