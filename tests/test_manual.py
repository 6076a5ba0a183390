"""The notebook and the pictures. `test_installed.py` runs the manual's own examples."""

import sys

import nbclient
import nbformat
from support import EXAMPLES, ROOT, run


def test_the_notebook_runs_and_shows_each_result():
    notebook = nbformat.read(EXAMPLES / "tour.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=240).execute(cwd=EXAMPLES)
    shown = [cell.outputs[-1].data for cell in notebook.cells if cell.cell_type == "code"]
    assert all("text/html" in data or "image/png" in data for data in shown)
    assert any("image/png" in data for data in shown)
    assert not any("<td>NO</td>" in data.get("text/html", "") for data in shown)


def test_the_script_draws_every_picture(tmp_path):
    done = run([sys.executable, ROOT / "docs/draw.py", tmp_path])
    assert done.returncode == 0, done.stderr
    kept = {file.name for file in (ROOT / "docs/pictures").iterdir()}
    assert {file.name for file in tmp_path.iterdir()} == kept
