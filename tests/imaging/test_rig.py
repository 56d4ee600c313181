"""The rig file, and the commands that take one."""

import numpy as np
import pandas as pd
import pytest
import tifffile

import mvgcnn
from mvgcnn import InputError
from mvgcnn.data import simulate_run
from mvgcnn.imaging import load_atlas, load_rig, raw_traces
from tests.builders import ROOT, read_json, small_model
from tests.imaging.raw_mouse import small_movie, write_faulty_mouse

RIG = "channels: 2\nreference: 1\ndark: dark.npy\nrate_hz: 10\n"


@pytest.fixture
def mouse(tmp_path):
    folder = tmp_path / "mouse"
    folder.mkdir()
    tifffile.imwrite(folder / "raw.tif", small_movie())
    np.save(folder / "dark.npy", np.full((16, 16), 100))
    (folder / "rig.yaml").write_text(RIG)
    return folder


def test_a_file_as_people_write_it(mouse):
    text = (
        "# M\u00e4use\r\nChannels:\t02\r\nDetrend-Order: 3\r\nsigma: 1,5\r\ngsr: No\r\n"
        "reference: 1\r\ncorrection: None\r\nsuture: 6, 2\r\nlambda: [7, 15.5]\r\n"
        "rate: 1e1\r\nmask:\r\ndark: .\\dark.npy\r\n"
    )
    (mouse / "rig.yaml").write_bytes(text.encode("utf-16"))
    rig = load_rig(mouse / "rig.yaml")
    assert (rig.channels, rig.detrend_order, rig.sigma, rig.gsr, rig.rate_hz) == (
        2,
        3,
        1.5,
        False,
        10,
    )
    assert (rig.correction_method, rig.landmarks, rig.dark) == (
        "none",
        ((6, 2), (7, 15.5)),
        mouse / "dark.npy",
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("flourescence: 0", "`flourescence` is no key.*nearest is `fluorescence`"),
        ("lamda: 1,2", "nearest is `lambda`"),
        ("gsr: yes\nGSR: no", "gsr more than once"),
        ("gsr: maybe", "`gsr` is 'maybe'. Give true or false"),
        ("channels: 2.5", "whole number"),
        ("channels: [2]", "whole number"),
        ("suture: {x: 1}", "`suture` is .*Give x,y"),
        ("suture: 1,2", "`lambda` too"),
        ("correction: regress", "choose one of ratio"),
        ("correction: ratio", "needs a reference"),
        ("mask: brain.png", "brain.png: no such file. Paths are relative to the rig"),
        ("channels: 2\n  gsr: no", "line 2"),
        ("channels = 2", "no keys"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "rig.yaml").write_text(text)
    with pytest.raises(InputError, match=f"rig.yaml.*{message}"):
        load_rig(tmp_path / "rig.yaml")


@pytest.mark.parametrize(
    ("name", "levels"), [("four_channels", (3, 7, 5, 4)), ("blue_violet", (7, 3))]
)
def test_the_shipped_rigs_work_as_they_are(tmp_path, name, levels):
    tifffile.imwrite(tmp_path / "raw.tif", small_movie(1000 * np.array(levels), cycles=60))
    traces = mvgcnn.preprocess(
        tmp_path / "raw.tif", "grid:2x2", rig=ROOT / f"mvgcnn/rigs/{name}.yaml"
    )
    assert (traces.frames, traces.warnings) == (60, ())


def test_a_flag_overrides_the_rig_even_with_its_default(mouse, cli):
    (mouse / "rig.yaml").write_text(
        RIG + "gsr: false\nsigma: 0\nmask: absent.png\natlas: grid:2x2\n"
    )
    flags = ["--gsr", "--sigma=1.2", "--mask=auto", "--rate=20", "--out", mouse / "t.h5"]
    assert cli("preprocess", mouse / "raw.tif", "--rig", mouse / "rig.yaml", *flags).status == 0
    expected = mvgcnn.preprocess(mouse / "raw.tif", "grid:2x2", channels=2, reference=1, dark=100)
    found = mvgcnn.read_traces(mouse / "t.h5")
    assert np.array_equal(found.values, expected.values) and found.rate_hz == 20


def test_the_rig_and_its_files_are_part_of_the_cache_key(mouse, monkeypatch):
    calls = []
    monkeypatch.setattr(
        "mvgcnn.imaging.raw_traces", lambda *arguments: calls.append(1) or raw_traces(*arguments)
    )

    def reductions(**options):
        calls.clear()
        mvgcnn.read_traces(mouse / "raw.tif", "grid:2x2", rig=mouse / "rig.yaml", **options)
        return len(calls)

    assert (reductions(), reductions()) == (1, 0)
    (mouse / "rig.yaml").write_text("# a remark\n" + RIG)
    assert reductions() == 0
    (mouse / "rig.yaml").write_text(RIG + "sigma: 1")
    assert reductions() == 1
    np.save(mouse / "dark.npy", np.full((16, 16), 90))
    assert (reductions(), reductions(rate_hz=20)) == (1, 1)
    for end_s in (2, 3):
        (mouse / "x.csv").write_text(f"onset_s,end_s\n1,{end_s}\n")
        assert reductions(exclude=mouse / "x.csv") == 1


@pytest.mark.draws
def test_score_and_explain_take_a_rig(mouse, cli, tmp_path):
    small_model().save(tmp_path / "model.pt")
    (mouse / "dark.npy").rename(mouse / "offset.npy")
    (mouse / "rig.yaml").write_text(
        RIG.replace("dark.npy", "offset.npy") + "suture: 8,2\nlambda: 9,15"
    )
    options = [
        "--rig",
        mouse / "rig.yaml",
        "--model",
        tmp_path / "model.pt",
        "--atlas=grid:1x2",
        "--by-position",
    ]
    for command, more in (("score", []), ("explain", ["--per-state=1"])):
        assert cli(command, mouse, *options, *more, "--out", tmp_path / command).status == 0
    assert "Frame checks: raw.tif" in (tmp_path / "score/report.html").read_text()
    assert (
        read_json(tmp_path / "score/summary.json")["frame_checks"]["raw.tif"]["Flashes"] == "none"
    )
    in_memory = mvgcnn.score(
        small_movie(),
        small_model(),
        "grid:1x2",
        rig=mouse / "rig.yaml",
        axes="tyx",
        by_position=True,
    )
    assert np.allclose(in_memory.table.p_wake, pd.read_csv(tmp_path / "score/hypnogram.csv").p_wake)


@pytest.mark.parametrize("kind", ["folder", "manifest"])
def test_cohorts_take_a_rig(tmp_path, kind):
    for name in "abc":
        (tmp_path / "data" / name).mkdir(parents=True)
        tifffile.imwrite(
            tmp_path / f"data/{name}/raw.tif", small_movie((3000, 7000)[: 1 + (name < "c")])
        )
        (tmp_path / f"data/{name}/raw_scoring.txt").write_text("W\nN\n" * 5)
    (tmp_path / "two.yaml").write_text("channels: 2\nrate_hz: 10\natlas: grid:2x2")
    (tmp_path / "data/c/rig.yaml").write_text("rate_hz: 10")
    (tmp_path / "data/cohort.csv").write_text(
        "recording,subject,rig\na/raw.tif,a,\nb/raw.tif,b,\nc/raw.tif,c,c/rig.yaml\n"
    )
    path = tmp_path / ("data" if kind == "folder" else "data/cohort.csv")
    settings = [
        f"data={kind}",
        f"data.path={path}",
        f"data.rig={tmp_path / 'two.yaml'}",
        "epoch.seconds=2",
        "model=bandpower",
    ]
    run = mvgcnn.train(settings, out=tmp_path / "run")
    assert (run.metrics["data"]["epochs"], len(run.model.regions)) == ({"wake": 15, "nrem": 15}, 4)


def test_a_faulty_simulated_mouse_gives_its_clean_traces(shared, tmp_path):
    clean, atlas = (
        simulate_run(np.random.default_rng(0), "sleep", 4)[0],
        shared / "data/mvg-cnn/atlas.mat",
    )
    rig = write_faulty_mouse(tmp_path, clean, load_atlas(atlas))
    found = mvgcnn.read_traces(tmp_path / "raw.tif", atlas, rig=rig)
    # The camera's pixels are coarser than the atlas's, so narrow regions mix with their neighbours.
    alike = np.corrcoef(np.diff(found.values), np.diff(clean)).diagonal(36)
    assert np.median(alike) > 0.97 and alike.min() > 0.8 and not found.warnings


@pytest.mark.slow
def test_a_faulty_simulated_mouse_gets_the_labels_of_its_clean_traces(shared, cli, tmp_path):
    model = mvgcnn.train(["model=lag"], out=tmp_path / "run").model
    clean, atlas = (
        simulate_run(np.random.default_rng(1), "sleep", 100)[0],
        shared / "data/mvg-cnn/atlas.mat",
    )
    rig = write_faulty_mouse(tmp_path, clean, load_atlas(atlas))
    options = ["--rig", rig, "--model", tmp_path / "run/model.pt", "--atlas", atlas]
    assert cli("score", tmp_path / "raw.tif", *options, "--out", tmp_path / "out").status == 0
    expected, found = (
        mvgcnn.score(clean, model, rate_hz=16.8).labels,
        pd.read_csv(tmp_path / "out/hypnogram.csv").state,
    )
    scored = (found != "unscored").to_numpy()
    print(f"{(found == expected).sum()} of {scored.sum()} scored epochs agree")
    assert (
        len(set(expected)) == 3
        and scored.mean() > 0.9
        and (found == expected)[scored].mean() >= 0.95
    )
