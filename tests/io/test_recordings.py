import edfio
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import tifffile

from mvgcnn import InputError
from mvgcnn.core import collect_messages
from mvgcnn.io import ReadOptions, open_recording, read_signals, recording_in_memory
from mvgcnn.storage import write_new_mat
from tests.builders import noise
from tests.io.writers import SMALL_FILES, frames_in

MOVIE = np.random.default_rng(0).integers(0, 4000, (30, 6, 8)).astype(np.uint16)
MATLAB = MOVIE.transpose(1, 2, 0).astype(float)
TOOLBOX = {"all_contrasts2": np.stack([MATLAB, -MATLAB], axis=2), "isbrain2": np.ones((6, 8))}


def write_hdf5(path, name, values, **attributes):
    with h5py.File(path, "w") as file:
        file[name] = values
        file[name].attrs.update(attributes)


def write_nwb(path):
    write_hdf5(path, "acquisition/Widefield/data", MOVIE.swapaxes(1, 2))
    with h5py.File(path, "a") as file:
        file["acquisition/Widefield/starting_time"] = 0.0
        file["acquisition/Widefield/starting_time"].attrs["rate"] = 25.0
        file["general/optophysiology/plane/imaging_rate"] = 50.0


def write_pages(path):
    with tifffile.TiffWriter(path) as tiff:
        for frame in MOVIE:
            tiff.write(frame)


def write_folder(path):
    path.mkdir()
    for number, frame in enumerate(MOVIE, 1):
        tifffile.imwrite(path / f"frame_{number}.tif", frame)


MOVIES = {
    "old.mat": (lambda p: scipy.io.savemat(p, {"s": {"film": MATLAB, "fs": 25}}), 25),
    "new.mat": (lambda p: write_new_mat(p, {"film": MATLAB, "frameRate": np.array(25.0)}), 25),
    "toolbox.mat": (lambda p: write_new_mat(p, TOOLBOX), 16.8067),
    "plain.h5": (lambda p: write_hdf5(p, "a/b", MOVIE, fps=25), 25),
    "lab.nwb": (write_nwb, 25),
    "c.npy": (lambda p: np.save(p, MOVIE.astype(">i4")), None),
    "fortran.npy": (lambda p: np.save(p, np.asfortranarray(MATLAB)), None),
    "stack.tif": (lambda p: tifffile.imwrite(p, MOVIE), None),
    "big.tif": (lambda p: tifffile.imwrite(p, MOVIE, bigtiff=True, compression="zlib"), None),
    "imagej.tif": (
        lambda p: tifffile.imwrite(
            p, MOVIE, imagej=True, metadata={"axes": "TYX", "finterval": 0.04}
        ),
        25,
    ),
    "pages.tif": (write_pages, None),
    "folder": (write_folder, None),
}


def frames_of(path, **options):
    with open_recording(path, ReadOptions(**options, expected_frame_shape=(6, 8))) as recording:
        return frames_in(recording.content), recording.rate_hz


@pytest.mark.parametrize("name", MOVIES)
def test_a_movie_reads_the_same_in_every_format(tmp_path, name):
    write, rate_hz = MOVIES[name]
    write(tmp_path / name)
    frames, found_hz = frames_of(tmp_path / name)
    assert np.array_equal(frames, MOVIE)
    assert found_hz == rate_hz


@pytest.mark.parametrize("name", [name for name in MOVIES if name != "folder"])
def test_a_cut_file_is_refused_by_name(tmp_path, name):
    path = tmp_path / name
    MOVIES[name][0](path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 5])
    with pytest.raises(InputError, match=name):
        frames_of(path)


def test_ambiguity_lists_the_candidates_and_the_option(tmp_path):
    scipy.io.savemat(tmp_path / "two.mat", {"green": MATLAB, "red": MATLAB + 1})
    with pytest.raises(InputError, match=r"green \(6 x 8 x 30\), red .* --variable"):
        frames_of(tmp_path / "two.mat")
    assert np.array_equal(frames_of(tmp_path / "two.mat", variable="red")[0], MOVIE + 1)

    np.save(tmp_path / "square.npy", noise(40, 50))
    with pytest.raises(InputError, match=r"--axes.*rt for region, frame; tr for"):
        read_signals(tmp_path / "square.npy")
    assert read_signals(tmp_path / "square.npy", ReadOptions(axes="tr")).values.shape == (50, 40)

    scipy.io.savemat(tmp_path / "rates.mat", {"x": noise(2, 50), "fs": 10, "fps": 30})
    with pytest.raises(InputError, match=r"fs = 10, fps = 30.*--rate"):
        read_signals(tmp_path / "rates.mat")
    assert read_signals(tmp_path / "rates.mat", ReadOptions(rate_hz=30)).rate_hz == 30


def test_a_likely_axis_order_is_announced(tmp_path):
    np.save(tmp_path / "x.npy", noise(200, 3))
    with collect_messages() as messages:
        assert np.array_equal(read_signals(tmp_path / "x.npy").values, noise(200, 3).T)
    assert "(frame, region)" in messages.notices[0]


def test_a_run_of_one_epoch_is_three_dimensional(tmp_path):
    run = {
        "data": noise(6, 8, 168),
        "xform_mask": np.ones((6, 8)),
        "scoringindex_file": np.array(3.0),
    }
    write_new_mat(tmp_path / "run.mat", run)
    with open_recording(tmp_path / "run.mat") as recording:
        assert (recording.timing.epoch_frames, recording.rate_hz) == (168, 16.8)
        assert recording.scoring.labels.tolist() == ["rem"]


def test_edf_signals_of_several_rates(tmp_path):
    signals = [
        edfio.EdfSignal(noise(rate * 4), rate, label=name) for name, rate in (("EEG", 20), ("T", 2))
    ]
    edfio.Edf(signals).write(tmp_path / "x.edf")
    with pytest.raises(InputError, match=r"EEG \(20 Hz\), T \(2 Hz\)"):
        read_signals(tmp_path / "x.edf")
    traces = read_signals(tmp_path / "x.edf", ReadOptions("eeg"))
    np.testing.assert_allclose(traces.values[0], noise(80), atol=1e-3)


@pytest.mark.parametrize("name", ["x.npy", "x.npz"])
def test_a_pickle_is_never_run(tmp_path, name):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    (np.save if name == "x.npy" else np.savez)(tmp_path / name, np.array([Trap()] * 9))
    with pytest.raises(InputError, match=name):
        read_signals(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("name", "variable", "shape", "rate_hz"),
    [
        ("mouse-eeg/10mins_example_mat.mat", None, (2, 183_000), 305),
        ("mouse-eeg/10mins_example_mat.mat", "data.EEG_P", (1, 183_000), 305),
        ("parcel-traces/data_animal1.mat", "x", (48, 4000), 10),
        ("readers/100", None, (2, 650_000), 360),
        ("readers/03700181.dat", None, (3, 75_000), 125),
        ("readers/S001R01.edf", None, (64, 9760), 160),
        ("bonn-eeg/F/F001.txt", None, (1, 4097), None),
    ],
)
def test_real_files_open(shared, name, variable, shape, rate_hz):
    traces = read_signals(shared / "data" / name, ReadOptions(variable))
    assert (traces.values.shape, traces.rate_hz) == (shape, rate_hz)


@pytest.mark.parametrize(
    ("text", "frames", "words"),
    [("2,3\n" + "0.5,1.5\n" * 9, 9, "header of numbers"), ("1.5\n2.5\n\n3.5\n", 3, "empty rows")],
)
def test_rows_that_are_passed_over_are_announced(tmp_path, text, frames, words):
    (tmp_path / "x.csv").write_text(text)
    with collect_messages() as messages:
        assert read_signals(tmp_path / "x.csv").values.shape[1] == frames
    assert words in messages.notices[0]


def test_contrasts_are_not_taken_for_epochs(tmp_path):
    write_new_mat(
        tmp_path / "x.mat", {"data": TOOLBOX["all_contrasts2"], "xform_mask": np.ones((6, 8))}
    )
    with pytest.raises(InputError, match="--axes"):
        frames_of(tmp_path / "x.mat")
    assert np.array_equal(frames_of(tmp_path / "x.mat", axes="yxct", channel=0)[0], MOVIE)


def test_a_playback_speed_is_no_rate(tmp_path):
    tifffile.imwrite(tmp_path / "x.tif", MOVIE, imagej=True, metadata={"axes": "TYX", "fps": 7})
    assert frames_of(tmp_path / "x.tif")[1] is None


def test_a_single_number_or_a_column_of_text_is_no_recording(tmp_path):
    np.savez(tmp_path / "x.npz", x=noise(2, 50), fs=10)
    with pytest.raises(InputError, match="fs is a single number"):
        read_signals(tmp_path / "x.npz", ReadOptions("fs"))
    with pytest.raises(InputError, match="not all of note hold numbers"):
        recording_in_memory(pd.DataFrame({"a": noise(9), "note": "dim"}), ReadOptions("note"))


def test_a_mat_header_that_scipy_would_take_for_v4(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"x": noise(2, 50)})
    (tmp_path / "x.mat").write_bytes(b"\0" + (tmp_path / "x.mat").read_bytes()[1:])
    with pytest.raises(InputError, match="is not a MAT file"):
        read_signals(tmp_path / "x.mat")


def test_a_traces_file_without_a_version(tmp_path):
    SMALL_FILES["traces.h5"](tmp_path / "x.h5")
    with h5py.File(tmp_path / "x.h5", "a") as file:
        file.attrs["format_version"] = np.nan
    with pytest.raises(InputError, match="states no version"):
        read_signals(tmp_path / "x.h5")
