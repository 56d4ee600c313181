"""Changing traces at random, as another rig would.

Each epoch is changed from its own frames, mirrored at its ends. The frames beside it may be
those of a validation or test epoch.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from mvgcnn.data.settings import AugmentSettings

_MAIN_CHANGES = {"noise": 0.38, "rate": 0.2, "indicator": 0.42}
_FASTER_SHARE = 0.1
_MIRRORED = 0.3  # of an epoch, at each end
_DECAYS_FRAMES = (1.0, 6.0)  # what the data's own indicator may be, for a faster one to replace it


@dataclass(frozen=True, kw_only=True)
class Changes:
    """One value for each epoch.

    Attributes:
        old_decay, new_decay: The indicator's decay that is taken out and put in, in frames.
        noise: In SDs of the recording's trace.
        rate: The frame rate, as a share of the data's.
        aliasing: How much of what that rate cannot hold is folded into what it can.
        shift: In frames.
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
    """`shape` is (epoch, region, frame)."""
    count, regions, frames = shape

    def share(is_main: np.ndarray | bool = False) -> np.ndarray:
        """How far a change goes toward its limit; 0 where it does not happen."""
        # The root favours strong changes, from which there is more to learn.
        return np.sqrt(random.random(count)) * (is_main | (random.random(count) < limits.chance))

    def sign() -> np.ndarray:
        return random.choice([-1, 1], count)

    # Drawn apart, the changes would pile up in most epochs, and leave too little to learn from.
    main = random.choice(list(_MAIN_CHANGES), count, p=list(_MAIN_CHANGES.values()))
    main[random.random(count) >= limits.share] = ""
    is_faster, indicator = random.random(count) < _FASTER_SHARE, share(main == "indicator")
    old_decay = np.where(is_faster, random.uniform(*_DECAYS_FRAMES, count), 0)
    is_dropped = random.random((count, regions)) < limits.dropout * share()[:, None]
    return Changes(
        old_decay=old_decay,
        new_decay=np.where(
            is_faster, old_decay / limits.faster**indicator, limits.slower * indicator
        ),
        noise=limits.noise * share(main == "noise"),
        rate=limits.lowest_rate ** share(main == "rate"),
        aliasing=random.uniform(-1, 1, count).clip(0),
        gain=limits.gain ** (share() * sign()),
        shift=np.rint(limits.shift * frames * share()) * sign(),
        is_dropped=is_dropped & ~is_dropped.all(axis=1, keepdims=True),
    )


def changed(
    windows: np.ndarray, sds: np.ndarray, changes: Changes, random: np.random.Generator
) -> np.ndarray:
    """`windows` is (epoch, region, frame), and `sds` (epoch, region) their recordings' SDs.

    The changes come in the order of the light: indicator, camera noise, frame rate, gain.
    """
    frames = windows.shape[-1]
    length = fft.next_fast_len(round(frames * (1 + 2 * _MIRRORED)), real=True)
    before = (length - frames) // 2
    mirrored = np.pad(windows, [(0, 0), (0, 0), (before, length - frames - before)], "reflect")
    spectra = fft.rfft(mirrored.astype(np.float32, copy=False))
    delay = np.exp(-2j * np.pi * fft.rfftfreq(length))  # of one frame
    response = _indicator(changes.new_decay, delay) / _indicator(changes.old_decay, delay)
    power = np.square(np.abs(spectra[..., 1:])).sum(axis=1) + 1e-30
    sds = sds * np.sqrt(np.average(np.abs(response[:, 1:]) ** 2, axis=1, weights=power))[:, None]
    spectra *= (response * delay ** changes.shift[:, None]).astype(np.complex64)[:, None]

    spectra[changes.is_dropped] = 0
    noise = np.hypot(changes.noise[:, None], 0.5 * changes.is_dropped) * sds
    is_noisy = noise > 0
    parts = random.standard_normal((is_noisy.sum(), 2 * len(delay)), np.float32)
    spectra[is_noisy] += parts.view(np.complex64) * (noise[is_noisy, None] * np.sqrt(length / 2))

    for at in np.flatnonzero(changes.rate < 1):
        _sample(spectra[at], round(changes.rate[at] * length), changes.aliasing[at])
    result = fft.irfft(spectra, length)[..., before : before + frames]
    return result * changes.gain[:, None, None].astype(np.float32)


def _indicator(decay: np.ndarray, delay: np.ndarray) -> np.ndarray:
    """The response (epoch, frequency) of an exponential decay, which keeps a steady level."""
    kept = np.exp(-1 / np.maximum(decay, 1e-3))[:, None]
    return (1 - kept) / (1 - kept * delay)


def _sample(spectra: np.ndarray, count: int, aliasing: float) -> None:
    """Change `spectra` (region, frequency) as if only `count` frames were taken, and upsampled."""
    beyond = np.arange(count // 2 + 1, min(count, spectra.shape[1]))
    spectra[:, count - beyond] += aliasing * spectra[:, beyond].conj()
    spectra[:, count // 2 + 1 :] = 0
