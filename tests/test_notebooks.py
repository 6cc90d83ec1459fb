"""Run each notebook in a real kernel, with smaller values put in after its cell tagged "parameters"."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
SMALL = {  # the parameters, the number of pictures, and what must be printed
    "1_first_decode": ("shots = 300", 1, r"logical failure: +False.*BP-OSD +\d+ failures.*p-value \d"),
    "2_threshold_study": (
        "distances = [3, 7]; strengths = [0.05, 0.08, 0.11, 0.14]; shots = 5000; workers = 1",
        1,
        r"mite: .*cross at .*pymatching: .*cross at",
    ),
    "3_loop_parameter": ("shots = 100; exact_shots = 2", 2, r"l0 = 10: .* off by 0\.0.*coset readout, l0 = 2: \d+"),
    "4_rare_events": ("shots = 2000", 1, r"p = 0.0001: [23]\.?\d*e-10 \(.*3 faults:.*X_ERROR"),
    "5_learn_a_chip": ("distance = 3; shots = 4000", 1, r"explains them better.*Errors added.*learnt +\d+ failures"),
}


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def pictures_in(notebook):
    return sum("image/png" in output.get("data", ()) for output in outputs_of(notebook))


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook_is_stored_with_its_outputs_and_runs(path, tmp_path):
    parameters, pictures, printed = SMALL[path.stem]
    notebook = nbformat.read(path, as_version=4)
    assert pictures_in(notebook) == pictures and any(cell.get("outputs") for cell in notebook.cells)
    assert path.stat().st_size < 300_000 and not re.search(r"site-packages|/(home|root|tmp|work)/", path.read_text())
    (index,) = (i for i, cell in enumerate(notebook.cells) if "parameters" in cell.metadata.get("tags", ()))
    notebook.cells.insert(index + 1, nbformat.v4.new_code_cell(parameters))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures_in(notebook) == pictures
    assert re.search(printed, "".join(output.get("text", "") for output in outputs_of(notebook)), re.DOTALL)
