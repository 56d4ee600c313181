"""Masks and atlases as drawing programs save them, checked against the movie."""

import re

import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

import mvgcnn
from mvgcnn import InputError
from mvgcnn.imaging import load_atlas
from mvgcnn.io import ReadOptions, open_recording
from tests.builders import noise, told

BRAIN = np.hypot(*np.ogrid[-7:9, -8:10]) < 6
WHITE = BRAIN.astype(np.uint8) * 255


@pytest.fixture
def mask_of(tmp_path):
    tifffile.imwrite(tmp_path / "movie.tif", (1000 + 500 * BRAIN + noise(30, 16, 18)).astype("u2"))

    def read(name):
        options = ReadOptions(mask=tmp_path / name)
        with open_recording(tmp_path / "movie.tif", options) as recording:
            return recording.mask

    return read


def with_palette(indices, *colours, **options):
    def save(path):
        picture = Image.fromarray(indices.astype(np.uint8)).convert("P")
        picture.putpalette(np.ravel(colours).tolist())
        picture.save(path, **options)

    return save


def with_planes(*planes):
    values = np.dstack(np.broadcast_arrays(*planes)).astype(np.uint8)
    return lambda path: Image.fromarray(values).save(path)


MASKS = {
    "white first.png": with_palette(~BRAIN, [255] * 3, [0] * 3),
    "white first.tif": with_palette(~BRAIN, [255] * 3, [0] * 3),
    "red first.gif": with_palette(~BRAIN, [255, 0, 0], [0] * 3),
    "black first.bmp": with_palette(BRAIN, [0] * 3, [128, 0, 0]),
    "on white.png": with_palette(BRAIN, [255] * 3, [128, 0, 0]),
    "clear entry.png": with_palette(~BRAIN, [0] * 3, [0] * 3, transparency=1),
    "black paint.png": with_planes(0, 0, 0, WHITE),
    "white paint.png": with_planes(255, 255, 255, WHITE),
    "faint paint.png": with_planes(255, 0, 0, WHITE // 3),
    "grey paint.png": with_planes(255, WHITE),
    "white paint.tif": with_planes(255, 255, 255, WHITE),
    "opaque.png": with_planes(WHITE, WHITE, WHITE, 255),
    "blue on black.png": with_planes(0, 0, WHITE),
    "one bit.png": Image.fromarray(BRAIN).save,
}


@pytest.mark.parametrize("name", MASKS)
def test_a_mask_as_it_is_drawn(tmp_path, mask_of, name):
    MASKS[name](tmp_path / name)
    with told():
        assert np.array_equal(mask_of(name), BRAIN)


def test_imagejs_inverting_lut_keeps_the_values(tmp_path, mask_of):
    with_palette(WHITE, *([level] * 3 for level in range(255, -1, -1)))(tmp_path / "x.png")
    with told("inverting_lut"):
        assert np.array_equal(mask_of("x.png"), BRAIN)


def advised(text):
    return re.findall(r"--mask (\S+?)\.?(?: |$)", str(text))


@pytest.mark.parametrize("name", ["x.png", "x.mat:drawn"])
@pytest.mark.parametrize("brain", [1, 2])
def test_two_labels_draw_a_question_whose_advice_works(tmp_path, mask_of, name, brain):
    labels = np.where(BRAIN, brain, 3 - brain).astype(np.uint8)
    Image.fromarray(labels).save(tmp_path / "x.png")
    scipy.io.savemat(tmp_path / "x.mat", {"drawn": labels, "other": WHITE})
    with pytest.raises(InputError, match=f"label {brain} is the brighter") as question:
        mask_of(name)
    with told():
        assert np.array_equal(mask_of(advised(question.value)[brain - 1]), BRAIN)


@pytest.mark.parametrize("save", [with_planes(*[255 - WHITE] * 3), with_planes(0, 255 - WHITE)])
def test_a_mask_of_the_background_draws_a_warning_whose_advice_works(tmp_path, mask_of, save):
    save(tmp_path / "x.png")
    with told("mask_inverted") as messages:
        mask_of("x.png")
    with told():
        assert np.array_equal(mask_of(advised(messages[0])[0]), BRAIN)


def test_a_mask_of_many_values_that_covers_the_frame(tmp_path, mask_of):
    np.save(tmp_path / "x.npy", 0.1 + 0.8 * BRAIN + 0.01 * noise(16, 18))
    with told("mask_covers_frame"):
        assert mask_of("x.npy").all()
    np.save(tmp_path / "x.npy", np.ones(BRAIN.shape))
    with told():
        mask_of("x.npy")


def test_a_mask_that_takes_in_some_background(tmp_path, mask_of):
    labels = np.where(BRAIN, 1, 2)
    labels[:2] = 0
    np.save(tmp_path / "x.npy", labels[..., None])  # as ilastik exports it
    with told("mask_covers_frame") as messages:
        mask_of("x.npy")
    assert np.array_equal(mask_of(advised(messages[0])[0]), BRAIN)
    np.save(tmp_path / "x.npy", BRAIN * (1 + (np.arange(18) > 8)))  # two hemispheres
    with told():
        mask_of("x.npy")
    np.save(tmp_path / "x.npy", np.where(BRAIN, 255, (3 * noise(16, 18) - 2).clip(0).round()))
    with told("mask_smeared"):
        mask_of("x.npy")


def test_the_brightness_of_dff_says_nothing_of_a_mask(tmp_path, mask_of):
    tifffile.imwrite(tmp_path / "movie.tif", noise(30, 16, 18) - 0.5 * BRAIN + 1)
    np.save(tmp_path / "x.npy", BRAIN)
    with told():
        mask_of("x.npy")


def test_the_cases_of_masks(shared):
    def traces(mask):
        return mvgcnn.read_traces(folder / "movie.tif", "grid:2x2", mask=folder / mask).values

    folder = shared / "cases/masks"
    with pytest.raises(InputError, match="label 1 is the brighter"):
        traces("mask_1_and_2.png")
    with told():
        for mask in ("mask_palette.png", "mask_1_and_2.png:1"):
            assert np.array_equal(traces(mask), traces("mask_control.png"))
        assert len(load_atlas(folder / "atlas_signed.npy").regions) == 4
    with told("atlas_smeared"):
        load_atlas(folder / "atlas_resized.png")


@pytest.mark.parametrize("size", [48, 100, 128, 200, 512])
@pytest.mark.parametrize("method", ["NEAREST", "BILINEAR", "BICUBIC", "LANCZOS"])
def test_the_papers_atlas_resized(shared, tmp_path, size, method):
    labels = scipy.io.loadmat(shared / "data/mvg-cnn/atlas.mat")["AtlasSeeds"]
    picture = Image.fromarray(np.nan_to_num(labels).astype(np.uint8))
    picture.resize((size, size), Image.Resampling[method]).save(tmp_path / "x.png")
    with told(*["atlas_smeared"] * (method != "NEAREST" and size != 128)):
        load_atlas(tmp_path / "x.png")


def test_a_signed_atlas_keeps_its_hemispheres_apart(tmp_path):
    labels = np.pad(np.array([[-1, 1], [-2, 2.0]]).repeat(2, 0), 1, constant_values=np.nan)
    np.save(tmp_path / "atlas.npy", labels)
    np.save(tmp_path / "x.npy", np.nan_to_num(labels) + np.zeros((40, 1, 1)))
    traces = mvgcnn.read_traces(tmp_path / "x.npy", tmp_path / "atlas.npy")
    assert traces.regions == ("region_minus_2", "region_minus_1", "region_1", "region_2")
    assert traces.values[:, 0].tolist() == [-2, -1, 1, 2]
    (tmp_path / "atlas_names.csv").write_text("id,name\n-1,R-V1\n1,L-V1\n")
    with told("regions_without_names"):
        assert load_atlas(tmp_path / "atlas.npy").regions == ("R-V1", "L-V1")


def test_a_background_that_is_not_zero(tmp_path):
    regions = np.arange(4).reshape(2, 2).repeat(3, 0).repeat(3, 1)
    np.save(tmp_path / "x.npy", np.pad(regions, 2, constant_values=-1))
    with pytest.raises(InputError, match="-1 fills the edge"):
        load_atlas(tmp_path / "x.npy")
    np.save(tmp_path / "x.npy", np.pad(regions + 1, 2, constant_values=255))
    with told("atlas_background"):
        load_atlas(tmp_path / "x.npy")
