"""The notebooks run at small size, and are stored with their pictures."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
#: For each notebook's number, the replacements that make it small.
SMALLER = {
    1: {"10**6": "10**4", "10**5": "10**4", "range(16)": "range(3)"},
    2: {"10**6": "10**4"},
    3: {
        "(1, 2, 3, 4)": "(1,)",
        'post = bayestre.posterior(forces, "hellmann-feynman"': (
            'post = bayestre.posterior(forces, "hellmann-feynman", method="laplace"'
        ),
        "model=model": 'method="laplace"',
    },
    4: {
        "compare(values, form": 'compare(values, form, method="laplace"',
        '"sets": 100': '"sets": 2',
    },
    5: {
        "sample(1000)": "sample(100)",
        "walkers=20, steps=1000": "walkers=4, steps=250",
        'importlib.util.find_spec("pyqmc")': "False",
    },
    6: {"10**6, 64": "10**5, 4", "steps=16": "steps=4"},
    7: {"[100, 100, 200, 500, 2000, 2000]": "[5, 5]", "steps=50": "steps=2"},
}


def pictures(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.system
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    assert pictures(notebook) > 0
    for large, small in SMALLER[int(path.stem[0])].items():
        cells = [cell for cell in notebook.cells if large in cell.source]
        assert cells, large
        for cell in cells:
            cell.source = cell.source.replace(large, small)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": FOLDER}}).execute()
    assert pictures(notebook) > 0
