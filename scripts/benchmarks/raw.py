"""Raw movies to traces: against the plain NumPy twin, against only reading, and in memory."""

import sys
from pathlib import Path

import numpy as np
import tifffile
import yaml
from scipy import ndimage

import mvgcnn
from benchmarks.inputs import ATLAS
from benchmarks.memory import measure
from benchmarks.timing import header, row, seconds, spread
from mvgcnn.imaging import load_atlas

sys.path.append(str(Path(__file__).resolve().parents[2]))
from tests import naive_raw

MOVIES = ((512, 2), (128, 4))  # the side of a frame, and the channels
ROUNDS = 7


def write_movie(folder: Path, side: int, channels: int, gigabytes: float) -> tuple[Path, Path]:
    """Write a TIFF with vessels, activity, bleaching and noise, and its rig file."""
    rng = np.random.default_rng(0)
    cycles = int(gigabytes * 2**30 / (2 * channels * side**2))
    y, x = np.indices((side, side)) / side - 0.5
    mask = np.hypot(y, x) < 0.49
    vessels = ndimage.gaussian_filter(rng.normal(size=mask.shape), 2)
    picture = np.where(mask, np.exp(0.15 * vessels / vessels.std()), 0.02).astype(np.float32)
    patterns = np.array([np.cos(k * x + k) * np.cos((9 - k) * y) for k in range(1, 9)], np.float32)
    activity = 0.02 * ndimage.gaussian_filter1d(rng.normal(size=(cycles, 8)), 2, axis=0)
    noises = rng.normal(100, 20, (17, side, side)).astype(np.float32)

    def planes():
        for cycle in range(cycles):
            calcium = np.tensordot(activity[cycle].astype(np.float32), patterns, 1)
            for channel in range(channels):
                gain = (
                    3000 * (channel + 1) * (1 if channel else 1.1 - 0.1 * cycle / cycles + calcium)
                )
                yield (picture * gain + noises[rng.integers(17)]).clip(0).astype(np.uint16)

    shape = (cycles * channels, side, side)
    tifffile.imwrite(folder / "raw.tif", planes(), shape=shape, dtype=np.uint16, bigtiff=True)
    np.save(folder / "mask.npy", mask)
    rig = {"channels": channels, "reference": 1, "dark": 100, "mask": "mask.npy", "rate_hz": 16.8}
    rig |= {"suture": [0.49 * side, 0.16 * side], "lambda": [0.51 * side, 0.86 * side]}
    (folder / "rig.yaml").write_text(yaml.safe_dump(rig))
    return folder / "raw.tif", folder / "rig.yaml"


def only_read(path: Path) -> None:
    """Read a file into one buffer that is used again and again, which is the quickest way."""
    buffer = bytearray(2**24)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


def twin_traces(path: Path, rig_file: Path) -> np.ndarray:
    rig = yaml.safe_load(rig_file.read_text())
    mask = np.load(rig_file.with_name("mask.npy"))
    frames = tifffile.imread(path)
    landmarks = (rig["suture"], rig["lambda"])
    movie = naive_raw.processed_movie(frames, rig["channels"], rig["dark"], mask, 1, landmarks)
    return naive_raw.region_traces(movie, load_atlas(ATLAS).labels)


def speed_row(path: Path, rig: Path, name: str) -> None:
    def ours(**options: object) -> mvgcnn.Traces:
        return mvgcnn.preprocess(path, ATLAS, rig=rig, **options)

    traces = ours()
    twin = []
    assert traces.flags is None and not traces.warnings
    twin_s = seconds(lambda: twin.append(twin_traces(path, rig)))
    error = (np.abs(traces.values - twin[0]).max(axis=1) / twin[0].std(axis=1)).max()
    times = np.array([(seconds(ours), seconds(lambda: only_read(path))) for _ in range(ROUNDS)])
    ours_s, read_s = times.T
    others = (
        f"{seconds(lambda o=o: ours(**o)):.2g} s"
        for o in ({"correction": "regression"}, {"motion": True})
    )
    ratios = spread(list(twin_s / ours_s)), f"{error:.0e}", spread(list(ours_s / read_s))
    row(name, spread(list(ours_s), " s"), f"{twin_s:.0f} s", *ratios, *others)


def raw_movies(folder: Path) -> None:
    columns = ("mvgcnn", "Twin", "Times faster", "Largest error, in SD", "Times only reading")
    header("A movie of 1 GB", *columns, "By regression", "With motion")
    for side, channels in MOVIES:
        speed_row(*write_movie(folder, side, channels, 1), f"{side} x {side}, {channels} channels")
    print()
    header("`mvgcnn preprocess`", "Size", "Time", "Peak memory")
    for side, channels in MOVIES:
        for gigabytes in (1, 10):
            path, rig = write_movie(folder, side, channels, gigabytes)
            options = "--rig", rig, "--atlas", ATLAS, "--out", folder / "t.h5", "--overwrite"
            name = f"{side} x {side}, {channels} channels"
            row(name, f"{gigabytes} GB", *measure("preprocess", path, *options))
