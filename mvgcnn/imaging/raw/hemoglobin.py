"""Changes of oxygenated and deoxygenated haemoglobin, by the modified Beer-Lambert law."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from mvgcnn.core import InputError, listing, warn
from mvgcnn.imaging.raw.checking import CheckedMovie
from mvgcnn.imaging.raw.correction import Correction
from mvgcnn.imaging.raw.faults import flag_frames
from mvgcnn.imaging.rig import Rig
from mvgcnn.io import is_missing

# Molar extinction of HbO and HbR in 1/(cm M), to base 10, from S. Prahl's compilation.
_EXTINCTION = {
    454: (53552, 36170),
    470: (33209, 16156),
    505: (20182, 23289),
    515: (20715, 28682),
    523: (27860, 33624),
    530: (39957, 39036),
    565: (35205, 49700),
    590: (14401, 28324),
    595: (6681, 21187),
    617: (1068, 7136),
    625: (741, 5763),
    630: (610, 5149),
    640: (442, 4345),
    660: (320, 3227),
}
_MAX_STEP_NM = 10  # across which the table is interpolated
_RESTING_M = 76e-6 * np.array([0.71, 0.29])  # HbO and HbR, in mol/l
_SCATTERING = 10.0  # reduced, in 1/cm
_MAX_LED_FACTOR = 4  # by which the mean over an LED's spectrum differs from the table
_MAX_CONDITION = 100


def hemoglobin_traces(
    movie: CheckedMovie, matrix: sparse.csr_array
) -> tuple[np.ndarray, np.ndarray]:
    """Return HbO and HbR (2, trace, cycle) for `matrix` (trace, pixel), and the cycles' flags."""
    channels, weights = unmixing_matrix(movie.rig, movie.frames.channel_count)
    _warn_of_doubtful_extinction(movie)
    new = flag_frames(
        movie.survey, movie.schedule, channels, movie.findings, is_light=movie.is_light
    )
    flags = np.where(is_missing(new) & ~is_missing(movie.flags), new, movie.flags)
    logs = []
    for channel in channels:
        rig = replace(movie.rig, fluorescence=channel, correction="none", log_ratio=True)
        reflectance = replace(movie, rig=rig, flags=flags)
        reflectance.measure_trends()
        reflectance.mask_unusable_pixels()
        # A pixel that is lost in this channel alone leaves its weight to the others.
        shares = (matrix @ reflectance.mask.ravel().astype(float))[:, None]
        logs.append(Correction(reflectance).project(matrix) / np.where(shares > 0, shares, np.nan))
    return np.tensordot(weights, logs, axes=1), flags


def unmixing_matrix(rig: Rig, channel_count: int) -> tuple[list[int], np.ndarray]:
    """Return the reflectance channels, and the matrix (2, channel) from their logs to µmol/l."""
    wavelengths = _wavelengths_by_channel(rig, channel_count)
    listed = listing(wavelengths.values())
    for name, values in (("extinction", rig.extinction), ("path_lengths", rig.path_lengths)):
        if values and len(values) != len(wavelengths):
            raise InputError(
                f"`{name}` has {len(values)} entries. Give one for each of {listed} nm."
            )
    extinction = rig.extinction or [_extinction(nm) for nm in wavelengths.values()]
    pairs = np.log(10) * np.array(extinction)
    if len(pairs) < 2 or np.linalg.cond(pairs / pairs.sum(axis=1)[:, None]) > _MAX_CONDITION:
        remedy = "It takes two at which they absorb differently, such as 523 and 640 nm."
        raise InputError(f"The wavelengths {listed} cannot tell HbO from HbR. {remedy}")
    absorption = pairs @ _RESTING_M
    total = absorption + _SCATTERING
    usual_cm = np.sqrt(3 * total / absorption) * (1 + absorption / total) / (2 * _SCATTERING)
    return list(wavelengths), -1e6 * np.linalg.pinv(pairs) / np.array(rig.path_lengths or usual_cm)


def _warn_of_doubtful_extinction(movie: CheckedMovie) -> None:
    """Warn of extinction that is not averaged over the LEDs' spectra, or is that of other LEDs."""
    rig = movie.rig
    path = movie.findings.path
    remedy = "Give `extinction`: that of HbO and HbR, averaged over each LED's spectrum."
    if not rig.extinction:
        sentence = (
            "haemoglobin is computed at the LEDs' nominal wavelengths, though their light is "
            "broad. That can make it 40 % too small, and give HbR the wrong sign: on the paper's "
            f"rig, +10 and -3 µmol/l of HbO and HbR come out as +6.0 and +1.6. {remedy}"
        )
        warn("nominal_wavelengths", sentence, path)
        return
    wavelengths = _wavelengths_by_channel(rig, movie.frames.channel_count).values()
    for nm, pair in zip(wavelengths, rig.extinction, strict=True):
        with suppress(InputError):  # the table lacks this wavelength
            if np.abs(np.log(np.divide(pair, _extinction(nm)))).max() > np.log(_MAX_LED_FACTOR):
                sentence = (
                    f"the rig's extinction of {pair[0]:g} and {pair[1]:g} is far from that of "
                    f"haemoglobin at {nm:g} nm, and may be that of another LED. {remedy}"
                )
                warn("extinction_misfit", sentence, path)


def _wavelengths_by_channel(rig: Rig, channel_count: int) -> dict[int, float]:
    """Match the rig's wavelengths to the channels. It lists all, or all but the fluorescence."""
    wavelengths = rig.wavelengths or ()
    others = [channel for channel in range(channel_count) if channel != rig.fluorescence]
    count = len(wavelengths)
    if count == channel_count or (None in wavelengths and count < channel_count):
        by_channel = dict(enumerate(wavelengths))
    elif count == len(others):
        by_channel = dict(zip(others, wavelengths, strict=True))
    else:
        raise InputError(
            f"Haemoglobin needs the `wavelengths` of all channels beside the fluorescence, and has "
            f"{count} of {len(others)}. Give them in nm, with null for one that is no reflectance."
        )
    return {channel: nm for channel, nm in by_channel.items() if nm and channel in others}


def _extinction(nm: float) -> list[float]:
    """Interpolate the table's HbO and HbR at a wavelength."""
    known = np.array(list(_EXTINCTION))
    gap = known[known >= nm].min(initial=10**6) - known[known <= nm].max(initial=0)
    if gap > _MAX_STEP_NM:
        raise InputError(
            f"The extinction of haemoglobin at {nm:g} nm is not known; it is at and between close "
            f"neighbours of {listing(known, 20)}. Give yours as `extinction`."
        )
    return [np.interp(nm, known, column) for column in zip(*_EXTINCTION.values(), strict=True)]
