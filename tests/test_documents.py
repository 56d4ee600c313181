"""The README, the written pages and the notebooks do what they say."""

import base64
import re
import shlex

import nbformat
import pytest
import tifffile
import yaml
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output

import mvgcnn
from mvgcnn.cli.main import flags_of
from mvgcnn.storage import published
from mvgcnn.training.config import compose_config
from tests.builders import ROOT, noise, python, read_json, small_model, write_cohort
from tests.forks import CONTEXT
from tests.web.pages import label

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


def commands_in(blocks):
    """The words after `mvgcnn`. The scripts have tests of their own."""
    text = "".join(blocks).replace("python train.py", "mvgcnn train").replace("\\\n", "")
    lines = [shlex.split(line, comments=True) for line in text.splitlines()]
    return [line[1:] for line in lines if line[:1] == ["mvgcnn"]]


def run_commands(cli, blocks):
    """Returns their names."""
    commands = commands_in(blocks)
    for command in commands:
        outcome = cli(*command)
        assert outcome.status == 0, outcome.err
    return [command[0] for command in commands]


def as_a_person_would(page, *_):
    """tests/web does this in a browser."""
    if page.name == "review":
        assert page.tiles([0])[0]["problems"] == []
        label(page, {0: "rem"}, "raw.tif", 10)
    else:
        marks = {"suture": [32, 10], "lambda": [32, 55], "rate_hz": 16.8}
        page.save(page.start()["settings"] | marks, base64.b64encode(bytes([1]) * 64**2))


def test_the_readmes_commands(cli, drawing, shared, server, tmp_path, monkeypatch):
    for name in published.FILES:
        server.files[name] = (shared / "data/mvg-cnn" / name.split("/")[-1]).read_bytes()
    monkeypatch.setenv("MVGCNN_PUBLISHED_URL", server.url)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run1.mat").symlink_to(shared / "reference/run-v73.mat")
    write_cohort(tmp_path)
    movie = 1000 + 3 * noise(200, 64, 64).cumsum(axis=0)  # white noise would be left unscored
    tifffile.imwrite(tmp_path / "raw.tif", movie.astype("uint16"))
    (tmp_path / "study.csv").write_text("recording,subject,rig\nraw.tif,m1,mouse1.yaml\n")
    monkeypatch.setattr("mvgcnn.web.serve", as_a_person_would)
    with drawing("svg", "pdf"):
        names = run_commands(cli, code_blocks("README.md", "sh")[-1:])
    assert names == ["align", "score", "review", "explain", "score", "compare", "train"]
    assert (tmp_path / "results/mouse1/corrected.csv").is_file()
    assert (tmp_path / "results/gradcam/gradcam.pdf").read_bytes().startswith(b"%PDF")
    assert run_commands(cli, code_blocks("docs/how-to/score.md", "sh")[1:]) == ["inspect", "score"]
    exec(code_blocks("docs/how-to/score.md", "python")[0], {})
    assert len(list(tmp_path.rglob("report.html"))) == 9


def test_the_readmes_example_is_part_of_the_tutorial():
    """tests/manual runs that. Only the rig file is the finished one here."""
    example = code_blocks("README.md", "sh")[1].replace("rig.yaml", "mouse.yaml")
    tutorial = commands_in(code_blocks("docs/tutorial.md", "sh"))
    assert [command in tutorial for command in commands_in([example])] == [True] * 4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_pages_commands_have_their_flags_and_settings(page):
    for command in commands_in(code_blocks(page, "sh")):
        if command[0] == "train":
            settings = [word for word in command[1:] if not word.startswith(("-", "hydra"))]
            first_values = (re.sub(r"tag\(.*\(|,.*", "", setting) for setting in settings)
            compose_config(list(first_values))
        else:
            assert {word for word in command if word.startswith("--")} <= flags_of(command)


def test_a_network_of_ones_own_in_twenty_lines(cli, tmp_path, monkeypatch):
    page = "docs/how-to/own-network.md"
    network, trainer = code_blocks(page, "python")
    assert len(network.splitlines()) <= 20
    (tmp_path / "my_nets.py").write_text(network)
    write_cohort(tmp_path, stem="mouse")
    monkeypatch.chdir(tmp_path)
    assert run_commands(cli, code_blocks(page, "sh")) == ["train", "score", "explain", "train"]
    assert read_json(tmp_path / "scored/summary.json")["agreement"]["kappa"] > 0.8
    assert list(tmp_path.glob("early/my_logs/*/checkpoints/*.ckpt"))
    monkeypatch.syspath_prepend(tmp_path)
    exec(trainer, {})
    assert list(tmp_path.glob("lightning_logs/*/checkpoints/epoch=1-*.ckpt"))


def test_the_process_pool_of_the_study_page(tmp_path):
    write_cohort(tmp_path, subjects=2)
    (tmp_path / "cohort.csv").rename(tmp_path / "study.csv")
    small_model().save(tmp_path / "run/model.pt")
    (tmp_path / "pool.py").write_text(code_blocks("docs/how-to/study.md", "python")[0])
    outcome = python("pool.py", cwd=tmp_path)
    assert outcome.stdout.count("scored") == 2, outcome.stderr


def test_the_compare_page(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_cohort(tmp_path)
    rows = "".join(f"m{n}.csv,m{n},{'KO' if n > 1 else 'WT'},9:00\n" for n in range(4))
    (tmp_path / "study.csv").write_text("recording,subject,group,start\n" + rows)
    small_model().save("model.pt")
    mvgcnn.score_study("study.csv", "model.pt", "results")
    page = "docs/how-to/compare.md"
    assert run_commands(cli, code_blocks(page, "sh")) == ["compare", "activity"]
    exec(code_blocks(page, "python")[0], {})


def test_the_files_that_the_architecture_names_exist():
    text = (ROOT / "docs/explanation/architecture.md").read_text(encoding="utf-8")
    names = [name for name in re.findall(r"`(\w+/[\w/]+\.\w+)`", text) if "NAME" not in name]
    assert len(names) > 20
    assert [n for n in names if not ((ROOT / n).exists() or (ROOT / "mvgcnn" / n).exists())] == []


def test_links_lead_somewhere():
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), f"{page.name}: {link}"
        for link, anchor in re.findall(r"\]\(([\w/.-]*)#([^)]+)", page.read_text(encoding="utf-8")):
            text = (page.parent / link if link else page).read_text(encoding="utf-8")
            titles = [
                re.sub(r"[^\w -]", "", title) for title in re.findall(r"^#+ (.*)", text, re.M)
            ]
            assert anchor in [title.lower().replace(" ", "-") for title in titles], (page, anchor)


def test_each_how_to_page_has_a_picture_and_no_picture_is_left_over():
    shown = {page: re.findall(r"pictures/([\w-]+\.png)", page.read_text("utf-8")) for page in PAGES}
    assert all(names for page, names in shown.items() if page.parent.name == "how-to")
    assert set().union(*shown.values()) == {path.name for path in ROOT.glob("docs/pictures/*")}


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_shows_its_results_at_a_modest_size(path):
    text = path.read_text("utf-8")
    assert "image/png" in text and len(text) < 300_000
    assert not re.search(r"/(tmp|home|root|Users)/", re.sub('"image/png": .*', "", text))


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, tmp_path, monkeypatch):
    """Its cells run in an IPython shell, in a fork, since the shell takes over its process."""
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    process = CONTEXT.Process(target=run_notebook, args=(path,))
    process.start()
    process.join(400)
    assert process.exitcode == 0


def run_notebook(path):
    shell, shown = InteractiveShell.instance(), []
    shell.enable_gui = lambda *_: None
    for cell in nbformat.read(path, 4).cells:
        if cell.cell_type == "code":
            assert "subprocess" not in cell.source
            with capture_output() as captured:
                outcome = shell.run_cell(cell.source)
            outcome.raise_error()
            shown += [output.data for output in captured.outputs]
            shown.append(shell.display_formatter.format(outcome.result)[0])
    assert any("image/png" in formats for formats in shown)


def test_the_citation_file_has_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == mvgcnn.__version__
