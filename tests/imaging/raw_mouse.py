"""Simulated raw movies, with known calcium and whatever faults a test asks for."""

import numpy as np
import tifffile
from scipy import ndimage

import mvgcnn
from mvgcnn.core import collect_messages
from tests.builders import noise

DARK = 100


def slow_noise(count, frames, seed=0, width=3):
    values = ndimage.gaussian_filter1d(noise(count, frames, seed=seed), width)
    return values / values.std()


def vessels(side, seed=0):
    """A pattern of brightness around 1, with detail a few pixels wide."""
    pattern = ndimage.gaussian_filter(noise(side, side, seed=seed), 1.5, mode="wrap")
    return np.exp(0.2 * pattern / pattern.std())


def quadrants(values, side):
    """(4, frame) -> (frame, side, side), in the order of grid:2x2."""
    return np.kron(values.T.reshape(-1, 2, 2), np.ones((side // 2, side // 2)))


def camera(light, seed=0):
    """`light` is (cycle, channel, row, column) in counts. Adds the dark level and some noise."""
    frames = light.reshape(-1, *light.shape[2:]).astype(np.float32)
    frames += DARK + 2 * np.random.default_rng(seed).standard_normal(frames.shape, np.float32)
    return frames.round().clip(0, 65_535).astype(np.uint16)


def small_movie(levels=(3000, 7000), cycles=200, side=16):
    """Calcium in the first channel, and blood in all. 20 s at 10 Hz."""
    calcium, blood = (quadrants(0.02 * slow_noise(4, cycles, seed), side) for seed in (0, 1))
    light = np.array(levels)[:, None, None] * vessels(side) * (1 + blood[:, None])
    light[:, 0] *= (1 + calcium) * np.linspace(1, 0.8, cycles)[:, None, None]
    return camera(light)


def reduced(folder, frames, **options):
    """The traces of the four quadrants, and the notes."""
    tifffile.imwrite(folder / "raw.tif", frames, photometric="minisblack")
    options = {"channels": 2, "reference": 1, "dark": DARK, "rate_hz": 10, "gsr": False} | options
    with collect_messages() as messages:
        return mvgcnn.preprocess(folder / "raw.tif", "grid:2x2", **options), " ".join(
            messages.notices
        )


def flagged(traces):
    """The frames of each flag."""
    flags = [] if traces.flags is None else traces.flags.tolist()
    return {f: [at for at, own in enumerate(flags) if own == f] for f in set(flags) - {""}}


def codes(traces):
    """The level of each message, by its code."""
    return {message.code: message.level for message in traces.messages}


def likeness(first, second):
    """The lowest correlation between two sets of traces, where both have values."""
    known = np.isfinite(first + second).all(axis=0)
    return np.corrcoef(first[:, known], second[:, known]).diagonal(len(first)).min()


def write_faulty_mouse(folder, traces, atlas, side=96, seed=0):
    """Four channels of a turned mouse, with blood, bleaching, motion, unlit frames and a drop.

    `traces` (region, frame) are painted on the regions of `atlas`. Returns its rig file.
    """
    cycles, chance = traces.shape[1], np.random.default_rng(seed)
    turn, centre = side / 140 * np.exp(0.1j), (side + 1) / 2 * (1 + 1j)
    y, x = np.indices((side, side)) + 1
    place = (x + 1j * y - centre) / turn + (64 + 66.5j)
    row, column = (np.rint(part - 1).astype(int).clip(0, 127) for part in (place.imag, place.real))
    labels = atlas.labels[row, column]
    is_brain = ndimage.binary_dilation(labels >= 0, iterations=3)
    nearest = ndimage.distance_transform_edt(labels < 0, return_indices=True)[1]
    labels, picture = labels[*nearest], np.where(is_brain, vessels(side), 0.02)
    blood = 0.02 * slow_noise(len(traces), cycles, seed + 1, width=8)
    is_running = np.arange(cycles) % 700 > 450
    shifts = 0.6 * slow_noise(2, cycles, seed + 3, width=2).T * is_running[:, None]
    unlit = {0, 1, *chance.integers(0, 4 * cycles, cycles // 400).tolist()}
    with tifffile.TiffWriter(folder / "raw.tif") as tiff:
        for cycle in range(cycles):
            absorbed = picture * (1 + blood[labels, cycle])
            blue = 12_000 * np.exp(-0.3 * cycle / cycles) * (1 + traces[labels, cycle])
            light = np.array([blue * absorbed, 20_000 * absorbed, 9000 * picture, 6000 * picture])
            if shifts[cycle].any():
                light = np.array(
                    [ndimage.shift(one, shifts[cycle], mode="nearest") for one in light]
                )
            for plane, frame in enumerate(light, 4 * cycle):
                if plane != 4 * (cycles // 3) + 1:
                    counts = DARK + chance.poisson(frame.clip(0) * (plane not in unlit))
                    tiff.write(counts.astype(np.uint16), contiguous=True)
    suture, lambda_ = (centre + turn * (p - (64 + 66.5j)) for p in (64 + 19j, 64 + 114j))
    (folder / "mouse1.yaml").write_text(
        "channels: 4\nreference: 1\ndark: 100\nmask: auto\nmotion: true\nrate_hz: 16.8\n"
        f"gsr: false\nsigma: 0\nsuture: {suture.real}, {suture.imag}\n"
        f"lambda: [{lambda_.real}, {lambda_.imag}]\n"
    )
    return folder / "mouse1.yaml"
