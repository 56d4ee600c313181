import h5py
import numpy as np
import pytest
from PIL import Image

import mvgcnn
from mvgcnn import InputError
from mvgcnn.imaging import PAPER_REGIONS, load_atlas, select_regions, traces_of
from mvgcnn.imaging.parcellation import region_means
from mvgcnn.io import Movie, open_recording
from mvgcnn.io.arrays import chunked
from tests import naive
from tests.builders import noise
from tests.io.writers import frames_in

LABELS = np.random.default_rng(0).integers(-1, 3, (13, 10))
LABELS[:, :4] = -1
STORED = np.where(LABELS.T >= 0, noise(5, 110, 10, 13), np.nan)  # epoch, frame, column, row
FRAMES = STORED.reshape(550, 10, 13).swapaxes(1, 2)


@pytest.mark.parametrize(
    "storage",
    [
        {},
        {"chunks": (5, 110, 3, 1), "compression": "gzip"},
        {"chunks": (2, 37, 4, 5), "compression": "gzip", "shuffle": True},
        {"chunks": (1, 1, 10, 13), "compression": "gzip"},
        {"chunks": (1, 16, 10, 13), "compression": "gzip", "fletcher32": True},
        {"chunks": (3, 50, 7, 7), "compression": "lzf"},
        {"chunks": (1, 16, 10, 13), "compression": "gzip", "dtype": ">f8"},
    ],
)
def test_any_storage_gives_the_plain_means(tmp_path, storage, monkeypatch):
    monkeypatch.setattr(chunked, "SLAB_BYTES", 30_000)
    monkeypatch.setattr("mvgcnn.imaging.parcellation._TASK_BYTES", 60_000)
    monkeypatch.setattr("mvgcnn.io.arrays.movie._BLOCK_BYTES", 99_000)
    with h5py.File(tmp_path / "m.h5", "w") as file:
        movie = Movie(
            tmp_path, chunked.from_hdf5(file.create_dataset("m", data=STORED, **storage)), "etxy"
        )
        np.testing.assert_allclose(
            region_means(movie, LABELS, 3), naive.region_means(FRAMES, LABELS, 3), atol=1e-14
        )
        np.testing.assert_array_equal(frames_in(movie), FRAMES)


def test_each_needed_chunk_is_read_once_and_no_other(tmp_path):
    origins = []

    def read_chunk(origin):
        origins.append(origin)
        return STORED[:, :, origin[2] : origin[2] + 1]

    array = chunked.ChunkedArray(STORED.shape, STORED.dtype, (5, 110, 1, 13), read_chunk, None)
    region_means(Movie(tmp_path, array, "etxy"), LABELS, 3)
    assert sorted(origins) == [(0, 0, column, 0) for column in range(4, 10)]


def test_chunks_that_were_never_written_are_zero(tmp_path):
    with h5py.File(tmp_path / "m.h5", "w") as file:
        dataset = file.create_dataset(
            "m", (40, 13, 10), "f8", chunks=(20, 13, 10), compression="gzip"
        )
        dataset[:20] = 1
        means = region_means(Movie(tmp_path, chunked.from_hdf5(dataset), "tyx"), LABELS, 3)
    assert means[0].tolist() == [1] * 20 + [0] * 20


@pytest.mark.parametrize("run", ["run-v7.mat", "run-v73.mat"])
@pytest.mark.parametrize("atlas", ["atlas.mat", "AtlasandIsbrain.mat"])
def test_the_authors_traces_and_every_edge(shared, reference, run, atlas):
    with open_recording(shared / "reference" / run) as recording:
        traces = traces_of(recording, load_atlas(shared / "data/mvg-cnn" / atlas))
    by_epoch = traces.values.reshape(36, 6, 168).swapaxes(0, 1)
    np.testing.assert_allclose(by_epoch, reference["traces"], atol=1e-13)
    assert np.array_equal(mvgcnn.visibility_graph(by_epoch), reference["adjacency"])
    assert traces.regions == PAPER_REGIONS


def test_any_label_image_is_an_atlas(tmp_path):
    Image.fromarray(np.array([[0, 7], [7, 30]], np.uint8)).save(tmp_path / "atlas.png")
    atlas = load_atlas(tmp_path / "atlas.png")
    assert (atlas.regions, atlas.labels.tolist()) == (("region_7", "region_30"), [[-1, 0], [0, 1]])
    (tmp_path / "atlas_names.csv").write_text("ID;Name\n30;V1\n7;M1\n")
    atlas = load_atlas(tmp_path / "atlas.png")
    assert (atlas.regions, atlas.labels.tolist()) == (("V1", "M1"), [[-1, 1], [1, 0]])
    np.save(tmp_path / "photo.npy", noise(4, 4))
    with pytest.raises(InputError, match="not a label image"):
        load_atlas(tmp_path / "photo.npy")


def test_choosing_regions():
    assert select_regions("left", PAPER_REGIONS) == PAPER_REGIONS[:18]
    assert select_regions("right", PAPER_REGIONS) == PAPER_REGIONS[18:]
    assert select_regions("v1 R+left_m1", PAPER_REGIONS) == ("R-V1", "L-M1")
    assert select_regions(["L-Barrel"], PAPER_REGIONS) == (PAPER_REGIONS[7],)
    with pytest.raises(InputError, match=r"no 'V9'.*L-Frontal"):
        select_regions("V9", PAPER_REGIONS)


def test_a_few_nan_pixels_do_not_cost_the_frame(tmp_path):
    signal = np.sin(np.arange(60))
    movie = 100 * np.arange(48.0).reshape(6, 8) + signal[:, None, None]
    clean = movie.reshape(60, 6, 2, 4).mean(axis=(1, 3)).T
    movie[7, :, 0] = movie[30, 0] = movie[50, :, 5:] = np.nan
    np.save(tmp_path / "x.npy", movie)
    found = mvgcnn.read_traces(tmp_path / "x.npy", "grid:1x2", axes="tyx").values
    clean[1, 50] = np.nan  # three quarters of that region are missing
    np.testing.assert_allclose(found, clean, atol=0.03)
