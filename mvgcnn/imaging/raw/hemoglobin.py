"""Changes of oxygenated and deoxygenated haemoglobin, by the modified Beer-Lambert law."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mvgcnn.core import InputError, listing
from mvgcnn.imaging.raw.checking import CheckedMovie
from mvgcnn.imaging.raw.correction import Correction
from mvgcnn.imaging.raw.faults import flag_frames
from mvgcnn.imaging.rig import Rig
from mvgcnn.io import MISSING_FLAGS, is_missing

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
_WIDEST_STEP_NM = 10  # across which the table is interpolated
_RESTING_M = 76e-6 * np.array([0.71, 0.29])
_SCATTERING = 10.0  # reduced, in 1/cm
_WORST_CONDITION = 100


def unmixing(rig: Rig, channels: int) -> tuple[list[int], np.ndarray]:
    """The reflectance channels, and the matrix (2, channel) from their logs to micromolar."""
    given, others = rig.wavelengths or (), [c for c in range(channels) if c != rig.fluorescence]
    is_by_channel = len(given) == channels or (None in given and len(given) < channels)
    if not is_by_channel and len(given) != len(others):
        raise InputError(
            f"Haemoglobin needs the `wavelengths` of the {len(others)} channel(s) beside the "
            f"fluorescence, and has {len(given)}. Give them in nm, with null for one that is no "
            "reflectance."
        )
    by_channel = dict(enumerate(given) if is_by_channel else zip(others, given, strict=True))
    used = {channel: nm for channel in others if (nm := by_channel.get(channel))}
    for name, values in (("extinction", rig.extinction), ("path_lengths", rig.path_lengths)):
        if values and len(values) != len(used):
            raise InputError(
                f"`{name}` has {len(values)} entries. "
                f"Give one for each of {listing(used.values())} nm."
            )
    extinction = np.log(10) * np.array(rig.extinction or [_extinction(nm) for nm in used.values()])
    if len(used) < 2 or np.linalg.cond(extinction / extinction.sum(1)[:, None]) > _WORST_CONDITION:
        raise InputError(
            f"The wavelengths {listing(used.values())} cannot tell HbO from HbR. It takes two at "
            "which they absorb differently, such as 523 and 640 nm."
        )
    absorption = extinction @ _RESTING_M
    total = absorption + _SCATTERING
    usual_cm = np.sqrt(3 * total / absorption) * (1 + absorption / total) / (2 * _SCATTERING)
    return list(used), -1e6 * np.linalg.pinv(extinction) / np.array(rig.path_lengths or usual_cm)


def hemoglobin_traces(
    movie: CheckedMovie, matrix: sparse.csr_array
) -> tuple[np.ndarray, np.ndarray]:
    """HbO and HbR (2, row of `matrix`, frame), and the frames' flags."""
    channels, weights = unmixing(movie.rig, movie.frames.channels)
    own = flag_frames(movie.survey, movie.schedule, channels, movie.is_light, None, movie.found)
    flags = np.where(is_missing(movie.flags) | ~np.isin(own, MISSING_FLAGS), movie.flags, own)
    logs = []
    for channel in channels:
        rig = replace(movie.rig, fluorescence=channel, correction="none", log_ratio=True)
        one = replace(movie, rig=rig, flags=flags).with_new_moments().with_usable_pixels()
        # A pixel that is lost in this channel alone leaves its weight to the others.
        share = (matrix @ one.mask.ravel().astype(float))[:, None]
        logs.append(Correction(one).project(matrix) / np.where(share > 0, share, np.nan))
    return np.tensordot(weights, logs, axes=1), flags


def _extinction(nm: float) -> np.ndarray:
    known = np.array(list(_EXTINCTION))
    below, above = known[known <= nm].max(initial=0), known[known >= nm].min(initial=10**6)
    if above - below > _WIDEST_STEP_NM:
        raise InputError(
            f"The extinction of haemoglobin at {nm:g} nm is not known; it is at and between close "
            f"neighbours of {listing(known, 20)}. Give yours as `extinction`."
        )
    return np.array(
        [np.interp(nm, known, column) for column in np.array(list(_EXTINCTION.values())).T]
    )
