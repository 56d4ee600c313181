"""Augmentation: changing traces at random, as if another rig had recorded them.

Each epoch is changed from its own frames, mirrored at its ends. The frames beside it are not used,
since they may be those of a validation or test epoch.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from mvgcnn.data.settings import AugmentSettings

_MAIN_CHANGES = {"noise": 0.38, "rate": 0.2, "indicator": 0.42}  # with their chances
_FASTER_SHARE = 0.1  # of the changes of indicator; the others make it slower
_MIRRORED_SHARE = 0.3  # of an epoch, at each end
_DECAYS_FRAMES = (1.0, 6.0)  # the assumed decay of the data's indicator, if a faster replaces it


@dataclass(frozen=True, kw_only=True)
class Changes:
    """The changes to a batch. Each is an array (epoch,), except for `is_dropped`.

    Attributes:
        old_decay, new_decay: The indicator's decay that is taken out and put in, in frames.
        noise: In SDs of the recording's trace.
        rate: The frame rate, as a share of the data's.
        aliasing: The share of the frequencies too high for that rate that folds into lower ones.
        gain: A factor for all regions.
        shift: A delay, in frames.
        is_dropped: (epoch, region): whether the region holds only noise.
    """

    old_decay: np.ndarray
    new_decay: np.ndarray
    noise: np.ndarray
    rate: np.ndarray
    aliasing: np.ndarray
    gain: np.ndarray
    shift: np.ndarray
    is_dropped: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Changes":
        return Changes(**{name: values[rows] for name, values in vars(self).items()})


def draw_changes(
    limits: AugmentSettings, shape: tuple[int, ...], random: np.random.Generator
) -> Changes:
    """Draw the changes for a batch whose `shape` is (epoch, region, frame)."""
    count, regions, frames = shape

    def strength(is_main: np.ndarray | bool = False) -> np.ndarray:
        """Draw how far a change goes toward its limit; 0 where it does not happen."""
        # The square root favours strong changes, from which there is more to learn.
        return np.sqrt(random.random(count)) * (is_main | (random.random(count) < limits.chance))

    def sign() -> np.ndarray:
        return random.choice([-1, 1], count)

    # Each epoch gets one main change. Independent changes would pile up in most epochs, and leave
    # too little to learn from.
    main = random.choice(list(_MAIN_CHANGES), count, p=list(_MAIN_CHANGES.values()))
    main[random.random(count) >= limits.share] = ""
    is_faster = random.random(count) < _FASTER_SHARE
    indicator = strength(main == "indicator")
    old_decay = np.where(is_faster, random.uniform(*_DECAYS_FRAMES, count), 0)
    is_dropped = random.random((count, regions)) < limits.dropout * strength()[:, None]
    faster_decay = old_decay / limits.faster**indicator
    return Changes(
        old_decay=old_decay,
        new_decay=np.where(is_faster, faster_decay, limits.slower * indicator),
        noise=limits.noise * strength(main == "noise"),
        rate=limits.lowest_rate ** strength(main == "rate"),
        aliasing=random.uniform(-1, 1, count).clip(0),
        gain=limits.gain ** (strength() * sign()),
        shift=np.rint(limits.shift * frames * strength()) * sign(),
        is_dropped=is_dropped & ~is_dropped.all(axis=1, keepdims=True),
    )


def apply_changes(
    windows: np.ndarray, sds: np.ndarray, changes: Changes, random: np.random.Generator
) -> np.ndarray:
    """Return `windows` (epoch, region, frame) with the changes made.

    `sds` (epoch, region) are the standard deviations in their recordings. The changes come in the
    order in which the light meets them: indicator, camera noise, frame rate, gain.
    """
    frames = windows.shape[-1]
    length = fft.next_fast_len(round(frames * (1 + 2 * _MIRRORED_SHARE)), real=True)
    before = (length - frames) // 2
    mirrored = np.pad(windows, [(0, 0), (0, 0), (before, length - frames - before)], "reflect")
    spectra = fft.rfft(mirrored.astype(np.float32, copy=False))
    delay = np.exp(-2j * np.pi * fft.rfftfreq(length))  # of one frame
    response = _decay_response(changes.new_decay, delay) / _decay_response(changes.old_decay, delay)
    # The noise is relative to the trace as it is with the new indicator.
    power = np.square(np.abs(spectra[..., 1:])).sum(axis=1) + 1e-30
    power_gain = np.average(np.abs(response[:, 1:]) ** 2, axis=1, weights=power)
    sds = sds * np.sqrt(power_gain)[:, None]
    spectra *= (response * delay ** changes.shift[:, None]).astype(np.complex64)[:, None]

    spectra[changes.is_dropped] = 0
    noise = np.hypot(changes.noise[:, None], 0.5 * changes.is_dropped) * sds
    is_noisy = noise > 0
    white = random.standard_normal((is_noisy.sum(), 2 * len(delay)), np.float32).view(np.complex64)
    spectra[is_noisy] += white * (noise[is_noisy, None] * np.sqrt(length / 2))

    for row in np.flatnonzero(changes.rate < 1):
        _lower_rate(spectra[row], round(changes.rate[row] * length), changes.aliasing[row])
    result = fft.irfft(spectra, length)[..., before : before + frames]
    return result * changes.gain[:, None, None].astype(np.float32)


def _decay_response(decay: np.ndarray, delay: np.ndarray) -> np.ndarray:
    """Return the response (epoch, frequency) of an exponential decay that keeps a steady level."""
    kept = np.exp(-1 / np.maximum(decay, 1e-3))[:, None]
    return (1 - kept) / (1 - kept * delay)


def _lower_rate(spectra: np.ndarray, count: int, aliasing: float) -> None:
    """Change `spectra` (region, frequency) as if only `count` frames were taken, and upsampled."""
    beyond = np.arange(count // 2 + 1, min(count, spectra.shape[1]))
    spectra[:, count - beyond] += aliasing * spectra[:, beyond].conj()
    spectra[:, count // 2 + 1 :] = 0
