import hashlib
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest

import mvgcnn
from mvgcnn.core import collect_messages
from mvgcnn.data import fetch_physionet, simulate_run
from mvgcnn.data.simulated import schematic_atlas
from mvgcnn.storage import published, write_new_mat
from tests.builders import assert_refused, train

RUNS = ["Ms1/Ms1-fc2.mat", "Ms1/Ms1_fc10.mat", "Ms2/Ms2-fc1.mat", "Ms10/Ms10-fc1.mat"]
QUICK = ("experiment=paper", "trainer.max_epochs=1", "regions=L-V1")


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    """A database in PhysioNet's layout. Its files carry no mark of the simulator."""
    folder, atlas = tmp_path_factory.mktemp("database"), schematic_atlas()
    write_new_mat(folder / "atlas.mat", {"AtlasSeeds": atlas * 1.0})
    for seed, name in enumerate(RUNS):
        traces = simulate_run(np.random.default_rng(seed), "sleep", 6)[0]
        data = traces[atlas % 36].reshape(*atlas.shape, 6, 168).swapaxes(2, 3).astype(np.float32)
        labels = np.array([0, 0, 1, 1, 2, 3.0])
        write_new_mat(
            folder / name, {"data": data, "xform_mask": atlas * 1.0, "scoringindex_file": labels}
        )
    return folder


@pytest.fixture
def site(server, copy):
    server.files.update({name: (copy / name).read_bytes() for name in ("atlas.mat", *RUNS)})
    lines = [
        f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in server.files.items()
    ]
    server.files["SHA256SUMS.txt"] = "".join(lines).encode()
    return server


def movies_in(home):
    return sorted(path.name for path in home.rglob("*fc*.mat"))


def test_from_download_to_report(cli, site, home, tmp_path):
    site.faults[RUNS[1]] = ["cut"]
    metrics = train(tmp_path / "run", *QUICK, f"data.base_url={site.url}")
    assert metrics["split"]["subjects"]["holdout"] == ["Ms10"]
    assert sum(metrics["split"]["epochs"].values()) == 20  # without the artifacts
    assert metrics["paper"]["test"]["kappa"] == 0.33
    assert "Table 6" in (tmp_path / "run/report.html").read_text()
    assert "Table 3" in (tmp_path / "run/holdout/report.html").read_text()
    assert (tmp_path / "run/holdout/figures/Ms10_spectra.pdf").is_file()
    assert movies_in(home) == []

    site.requests.clear()
    assert cli("cache", "clear").status == 0
    train(tmp_path / "again", *QUICK, f"data.base_url={site.url}", "data.mice=[1,Ms2]")
    assert site.requests == []


def test_fetching_some_mice_and_keeping_their_movies(cli, site, home):
    outcome = cli("fetch", "physionet", "--base-url", site.url, "--mice=ms1", "--keep-movies")
    assert outcome.status == 0
    assert "Downloading 2 runs" in outcome.err and "MB in all" in outcome.err
    assert movies_in(home) == ["Ms1-fc2.mat", "Ms1_fc10.mat"]
    assert list(map(str, fetch_physionet(base_url=site.url, atlas="grid:2x2").runs)) == RUNS
    assert movies_in(home) == ["Ms1-fc2.mat", "Ms1_fc10.mat"]
    assert_refused(cli("fetch", "physionet", "--base-url", site.url, "--mice=7"), "Ms1, Ms2, Ms10")


def test_downloaded_traces_keep_their_place(site, home):
    """Their movies are deleted, so traces that are not found would cost a new download."""
    runs = fetch_physionet(["Ms2"], site.url, "grid:2x2").runs
    mirror = hashlib.sha256(site.url.encode()).hexdigest()[:8]
    expected = home / f"downloads/physionet-{mirror}/traces-c7d0bab1/Ms2/Ms2-fc1.h5"
    assert list(runs.values()) == [expected] and expected.is_file()


def test_a_copy_on_disk_is_only_read(copy, tmp_path):
    before = {path: path.stat().st_mtime_ns for path in copy.rglob("*")}
    assert train(tmp_path, *QUICK, f"data.path={copy}")["holdout"]["epochs"] == 5
    assert {path: path.stat().st_mtime_ns for path in copy.rglob("*")} == before


def test_the_papers_figures_stand_beside_a_sweeps(cli, drawing, copy, tmp_path):
    sweep = ("model=bandpower", "split.holdout=null", "regions=L-V1,all", "epoch.seconds=4,10")
    assert (
        cli(
            "train",
            "-m",
            "experiment=paper",
            f"data.path={copy}",
            *sweep,
            f"hydra.sweep.dir={tmp_path}",
        ).status
        == 0
    )
    with drawing("svg"):
        assert cli("summarize", tmp_path).status == 0
    np.testing.assert_array_equal(
        pd.read_csv(tmp_path / "summary.csv").paper_kappa, [np.nan, 0.33, np.nan, 0.67]
    )
    assert "plateau" in (tmp_path / "epoch_length.svg").read_text()


def test_without_checksums_the_folder_listing_serves(cli, site):
    del site.files["SHA256SUMS.txt"]
    assert_refused(cli("fetch", "physionet", "--base-url", site.url), "neither SHA256SUMS.txt nor")
    site.files[""] = b'<html><a href="../">up</a><a href="Ms2/">x</a><a href="atlas.mat">x</a>'
    site.files["Ms2/"] = b'<html><a href="Ms2-fc1.mat">x</a>'
    with collect_messages() as messages:
        assert list(map(str, fetch_physionet(base_url=site.url).runs)) == [RUNS[2]]
    assert "cannot be checked" in messages.notices[0]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (RUNS[2], b"<html>Log in", "web page"),
        (RUNS[2], b"something else", "checksum"),
        ("SHA256SUMS.txt", b"<html>Log in", "web page"),
        ("SHA256SUMS.txt", b"0" * 64 + b" ../../Ms1/Ms1-fc1.mat", "leads out"),
    ],
)
def test_a_failure_is_named_and_the_next_attempt_finishes(cli, site, name, content, message):
    sound, site.files[name] = site.files[name], content
    assert_refused(cli("fetch", "physionet", "--base-url", site.url), site.url, message)
    site.files[name] = sound
    assert cli("fetch", "physionet", "--base-url", site.url).status == 0
    assert [own for own, _ in site.requests].count(RUNS[0]) == 1


def test_a_listed_file_that_is_gone_blocks_nothing(cli, site, tmp_path):
    sound, site.files[RUNS[0]] = site.files[RUNS[0]], None
    outcome = cli("fetch", "physionet", "--base-url", site.url)
    assert outcome.status == 0 and "3 runs are ready" in outcome.out
    assert f"Warning: {site.url}/{RUNS[0]}" in outcome.err
    site.faults[RUNS[0]] = [503] * 9  # nor does a server that is down now
    metrics = train(tmp_path, f"data.base_url={site.url}", "data=physionet", "model=bandpower")
    assert RUNS[0] in metrics["warnings"][0]
    site.files[RUNS[0]], site.faults[RUNS[0]] = sound, []
    assert list(map(str, fetch_physionet(base_url=site.url).runs)) == RUNS


def test_space_is_checked_first(cli, site, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: namedtuple("Usage", "free")(1000))
    assert_refused(cli("fetch", "physionet", "--base-url", site.url), "free", "MVGCNN_HOME")
    assert not {name for name, _ in site.requests} & set(RUNS)


def test_the_published_model_is_downloaded_checked_and_kept(
    server, shared, home, reference, monkeypatch
):
    server.files.update(
        {
            name: (shared / "data/mvg-cnn" / name.split("/")[-1]).read_bytes()
            for name in published.FILES
        }
    )
    monkeypatch.setenv("MVGCNN_PUBLISHED_URL", server.url)
    for requests in (4, 5):
        hypnogram = mvgcnn.score(shared / "reference/run-v73.mat", "published")
        np.testing.assert_allclose(hypnogram.probabilities, reference["probabilities"], atol=1e-4)
        assert len(server.requests) == requests
        (home / "downloads/published/atlas.mat").write_bytes(b"damaged")
    server.files["MVG/atlas.mat"] += b"!"
    with pytest.raises(mvgcnn.InputError, match="checksum"):
        mvgcnn.load_model("published")
