from pathlib import Path

import nbclient
import nbformat


def test_the_example_notebook_runs_and_shows_tables_and_figures(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    for folder in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(folder, str(tmp_path))
    notebook = nbformat.read(Path(__file__).parents[1] / "docs/first-hour.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300, startup_timeout=300)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in data for data in shown) == 4
    run, _, comparison = (data for data in shown if "text/html" in data)
    for data, heading in ((run, "qr g/m³"), (comparison, "t10 s")):
        assert f">{heading}</th>" in data["text/html"]
        assert heading in data["text/plain"]
    assert not [output for output in outputs if "SbrpWarning" in output.get("text", "")]
