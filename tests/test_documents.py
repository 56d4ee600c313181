"""The README and the notebooks do what they say."""

import re
import shlex

import nbformat
import pytest
from nbclient import NotebookClient

from mvgcnn.storage import published
from tests.builders import ROOT, write_cohort

README = (ROOT / "README.md").read_text(encoding="utf-8")


def code_blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", README, re.S)


def test_the_readmes_commands(cli, shared, server, tmp_path, monkeypatch):
    for name in published.FILES:
        server.files[name] = (shared / "data/mvg-cnn" / name.split("/")[-1]).read_bytes()
    monkeypatch.setenv("MVGCNN_PUBLISHED_URL", server.url)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run1.mat").symlink_to(shared / "reference/run-v73.mat")
    write_cohort(tmp_path)

    lines = "".join(code_blocks("sh")).replace("python train.py", "mvgcnn train").splitlines()
    commands = [shlex.split(line, comments=True) for line in lines]
    # The scripts have tests of their own, and the paper's experiment needs PhysioNet.
    commands = [own[1:] for own in commands if own[0] == "mvgcnn" and "experiment=paper" not in own]
    assert [own[0] for own in commands] == ["inspect", "score", "explain", "train"]
    for command in commands:
        outcome = cli(*command)
        assert outcome.status == 0, outcome.err
    for block in code_blocks("python"):
        exec(block, {})
    assert len(list(tmp_path.rglob("report.html"))) == 3


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), f"{page.name}: {link}"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    notebook = NotebookClient(nbformat.read(path, 4), timeout=400).execute(cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
