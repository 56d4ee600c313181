import numpy as np
import pytest
import tifffile

import mvgcnn
from mvgcnn import InputError
from mvgcnn.core import collect_messages
from mvgcnn.io import SvdMovie
from tests.builders import ROOT, assert_refused, noise
from tests.imaging.raw_mouse import DARK, camera, likeness, quadrants, reduced, slow_noise

PLAIN = {"detrend": False, "sigma": 0}


def test_regression_takes_out_blood_that_a_ratio_does_not(tmp_path, monkeypatch):
    calcium, blood = 0.01 * slow_noise(4, 600), 0.02 * slow_noise(4, 1200, seed=1, width=16)
    violet = 1 + blood[:, 1::2] * np.array([0.5, 1, 2, 3])[:, None]  # half a cycle later
    blue = (1 + calcium) * (1 + blood[:, ::2])
    frames = camera(np.stack([8000 * quadrants(blue, 8), 3000 * quadrants(violet, 8)], axis=1))
    found = reduced(tmp_path, frames, correction="regression", **PLAIN)[0].values
    assert (
        likeness(found, calcium)
        > 0.96
        > 0.5
        > likeness(reduced(tmp_path, frames, **PLAIN)[0].values, calcium)
    )
    # The slow twin: the reference halfway between its neighbours, and a line fitted to each region.
    means = (frames - DARK).reshape(600, 2, 2, 4, 2, 4).mean(axis=(3, 5)).reshape(600, 2, 4)
    signal, reference = (means / means.mean(axis=0)).transpose(1, 2, 0)
    between = (reference + np.column_stack([reference[:, 0], reference[:, :-1]])) / 2
    twin = np.log(
        [y - np.polyfit(x, y, 1)[0] * (x - 1) for x, y in zip(between, signal, strict=True)]
    )
    np.testing.assert_allclose(found, twin, atol=0.03 * twin.std())
    monkeypatch.setattr("mvgcnn.imaging.raw.frames._BLOCK_BYTES", 1)
    np.testing.assert_allclose(
        reduced(tmp_path, frames, correction="regression", **PLAIN)[0].values, found, atol=1e-6
    )


def test_the_case_of_a_violet_channel(shared):
    folder, options = shared / "cases/raw", {"atlas": "grid:2x2", "rate_hz": 16.8}
    clean = mvgcnn.preprocess(folder / "blue_without_blood.npz", **options)
    found = mvgcnn.preprocess(
        folder / "blue_violet.npz", channels=2, reference=1, correction="regression", **options
    )
    assert likeness(found.values, clean.values) > 0.95 and not found.warnings


EXTINCTION = np.array([[27860, 33624], [6681, 21187], [442, 4345]])


@pytest.mark.parametrize(
    ("options", "extinction", "paths_cm"),
    [
        (["--wavelengths=523,595,640"], EXTINCTION, None),
        (["--wavelengths=454,523,null,640"], EXTINCTION, None),
        (
            [
                "--wavelengths=550,600,700",
                "--extinction=43016,53412,3200,14677,290,1794",
                "--path-lengths=.04,.2,.5",
            ],
            np.array([[43016, 53412], [3200, 14677], [290, 1794]]),
            np.array([0.04, 0.2, 0.5]),
        ),
    ],
)
def test_haemoglobin_of_a_movie_made_from_known_concentrations(
    cli, tmp_path, options, extinction, paths_cm
):
    micromolar = np.array([3 * slow_noise(4, 200), slow_noise(4, 200, seed=1)])
    resting = np.log(10) * extinction @ [76e-6 * 0.71, 76e-6 * 0.29]
    if paths_cm is None:
        paths_cm = np.sqrt(3 * (resting + 10) / resting) * (1 + resting / (resting + 10)) / 20
    absorbed = np.log(10) * np.tensordot(extinction * paths_cm[:, None], micromolar * 1e-6, 1)
    light = [np.ones((4, 200)), *np.exp(-absorbed)]
    frames = camera(
        np.stack([1e4 * (c + 1) * quadrants(one, 16) for c, one in enumerate(light)], axis=1)
    )
    frames[4 * 50 + 3] = DARK  # only the red light fails
    tifffile.imwrite(tmp_path / "raw.tif", frames)
    common = [
        "--channels=4",
        "--dark=100",
        "--rate=10",
        "--no-detrend",
        "--sigma=0",
        "--atlas=grid:2x2",
    ]
    outcome = cli(
        "preprocess",
        tmp_path / "raw.tif",
        *common,
        "--hemoglobin",
        *options,
        "--out",
        tmp_path / "t.csv",
    )
    assert outcome.status == 0 and "t_hemoglobin.csv" in outcome.out
    found = mvgcnn.read_traces(tmp_path / "t_hemoglobin.csv")
    assert found.regions[::4] == ("HbO_row1_col1", "HbR_row1_col1")
    errors = np.delete(found.values - micromolar.reshape(8, -1), 50, 1)
    np.testing.assert_allclose(errors - errors.mean(axis=1, keepdims=True), 0, atol=0.02)
    assert found.flags[50] and mvgcnn.read_traces(tmp_path / "t.csv").flags is None
    assert ("nominal wavelengths" in " ".join(found.warnings)) == (len(options) == 1)


def test_the_papers_rig_gives_the_right_sign(tmp_path):
    """Its LEDs are broad, so the light is absorbed as the means over their spectra say."""
    extinction = np.log(10) * np.array([[33710, 37442], [16599, 25143], [780, 5418]])
    resting = extinction @ [76e-6 * 0.71, 76e-6 * 0.29]
    paths_cm = np.sqrt(3 * (resting + 10) / resting) * (1 + resting / (resting + 10)) / 20
    course = np.sin(np.arange(400) * np.pi / 20)
    light = np.exp(-np.outer(course, paths_cm * (extinction @ [10e-6, -3e-6])))
    frames = np.c_[np.ones(400), light] * [1e4, 2e4, 3e4, 4e4]
    np.save(tmp_path / "raw.npy", frames.reshape(-1, 1, 1) + noise(1600, 6, 6))

    def amplitudes(*codes, **options):
        options |= {"rig": ROOT / "mvgcnn/rigs/four_channels.yaml", "hemoglobin": True}
        with collect_messages() as messages:
            out = tmp_path / "t.csv"
            mvgcnn.preprocess(tmp_path / "raw.npy", "grid:1x1", out=out, overwrite=True, **options)
        assert {message.code for message in messages.only_warnings()} == set(codes)
        return mvgcnn.read_traces(tmp_path / "t_hemoglobin.csv").values @ course / 200

    assert amplitudes(detrend=False) == pytest.approx([10, -3], abs=0.02)
    nominal = amplitudes("nominal_wavelengths", detrend=False, wavelengths=[454, 523, 595, 640])
    assert nominal == pytest.approx([6.0, 1.6], abs=0.06)
    amplitudes("extinction_misfit", extinction=[[780, 5418], [16599, 25143], [33710, 37442]])


@pytest.mark.parametrize(
    ("wavelengths", "message"),
    [
        (None, "needs the `wavelengths`"),
        ("523,550,640", "550 nm is not known"),
        ("523,null,null", "cannot tell HbO"),
    ],
)
def test_unusable_wavelengths(tmp_path, wavelengths, message):
    with pytest.raises(InputError, match=message):
        reduced(
            tmp_path,
            np.ones((80, 6, 6), "u2"),
            channels=4,
            hemoglobin=True,
            wavelengths=wavelengths,
            out=tmp_path / "t.h5",
        )
    assert not (tmp_path / "t.h5").exists()


@pytest.fixture
def svd(tmp_path):
    folder = tmp_path / "session"
    folder.mkdir()
    spatial, temporal = noise(20, 24, 5).astype("f4"), noise(5, 300, seed=1).astype("f4")
    for name, values in {
        "U": spatial,
        "SVTcorr": temporal,
        "SVT": temporal.repeat(2, axis=1),
    }.items():
        np.save(folder / f"{name}.npy", values)
    np.save(folder / "frames_average.npy", np.full((2, 20, 24), 900.0))
    np.save(tmp_path / "movie.npy", np.moveaxis(spatial @ temporal, 2, 0))
    return folder


def test_an_svd_gives_its_movies_traces_without_rebuilding_it(svd, tmp_path, monkeypatch):
    rig = {"suture": (12, 2), "lambda": (13, 19), "rate_hz": 30, "channels": 2, "reference": 1}
    plain = {"suture": (12, 2), "lambda": (13, 19), "detrend": False, "log_ratio": False}
    expected = [
        mvgcnn.read_traces(tmp_path / "movie.npy", "grid:2x3", axes="tyx", rig=r).values
        for r in (None, plain)
    ]
    mvgcnn.preprocess(svd, rig=rig, out=tmp_path / "written.h5")
    np.testing.assert_allclose(
        mvgcnn.read_traces(tmp_path / "written.h5", "grid:2x3").values, expected[1], atol=1e-5
    )
    for name in ("read_chunk", "read_frames"):
        monkeypatch.setattr(SvdMovie, name, None)
    for options in ({}, {"variable": "SVT", "channel": 0}):
        np.testing.assert_allclose(
            mvgcnn.read_traces(svd, "grid:2x3", **options).values, expected[0], atol=1e-5
        )
    np.testing.assert_allclose(
        mvgcnn.read_traces(svd / "U.npy", "grid:2x3", rig=rig).values, expected[1], atol=1e-5
    )


def test_an_svd_claims_only_the_steps_that_are_taken_here(svd):
    for _ in ("from the file", "from the cache"):
        traces = mvgcnn.read_traces(svd, "grid:2x2", rig={"sigma": 0})
        assert traces.rig_steps == {
            "smoothing": False,
            "global signal regression": True,
            "registration": False,
            "mirroring": False,
        }


def test_an_uncorrected_svd_has_its_channels_in_turn(svd, cli):
    (svd / "SVTcorr.npy").unlink()
    with pytest.raises(InputError, match="2 channels in turn"):
        mvgcnn.read_traces(svd, "grid:2x2")
    np.save(svd / "SVT.npy", np.tile([1.0, 2.0], (5, 300)))
    (svd / "frames_average.npy").rename(svd / "elsewhere")
    rigs = ({"channels": 2, "fluorescence": channel, "gsr": False} for channel in (0, 1))
    first, second = (mvgcnn.read_traces(svd, "grid:2x2", rig=rig).values for rig in rigs)
    assert first.shape == (4, 300) and np.allclose(second, 2 * first)
    (svd / "elsewhere").rename(svd / "frames_average.npy")
    assert "300 frames of 20 x 24" in cli("inspect", svd).out


def test_a_headerless_file(tmp_path, cli):
    frames = np.arange(7 * 2 * 3 * 4, dtype="<u2").reshape(7, 2, 3, 4)
    frames.tofile(path := tmp_path / "m_1_2_3_4_uint16.dat")
    assert np.array_equal(
        mvgcnn.read_traces(path, "grid:1x1", channel=1).values[0], frames[:, 1].mean(axis=(1, 2))
    )
    assert_refused(cli("inspect", path.rename(tmp_path / "m_2_3_5_uint16.dat")), "no whole number")
    assert_refused(
        cli("inspect", (tmp_path / "m_2_3_5_uint16.dat").rename(tmp_path / "m.dat")),
        "name must end",
    )
