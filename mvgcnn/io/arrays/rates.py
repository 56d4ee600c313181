"""The frame rate and the time stamps among a file's variables."""

from mvgcnn.core import InputError, listing, name_key, notice
from mvgcnn.io.arrays.variables import Variable, Variables, last_name
from mvgcnn.timing import (
    Clock,
    Stamps,
    is_counter_name,
    is_moment,
    is_time_name,
    read_moments,
    same_rate,
)

RATE_NAMES: tuple[str, ...]
RATE_NAMES = ("rate_hz", "rate", "fs", "sf", "fps", "frame_rate", "srate", "sfreq")
RATE_NAMES += ("sampling_rate", "sample_rate", "sampling_frequency", "imaging_rate")


def holds_stamps(variable: Variable) -> bool:
    """Whether it is a vector of times or frame numbers, by its name."""
    name = last_name(variable.name)
    # On its own, `samples` or `frames` is as likely the signal itself.
    is_counter = is_counter_name(name) and name_key(name) not in ("samples", "frames", "images")
    return variable.is_vector and (is_time_name(name) or is_counter)


def stated_rate(variables: Variables, data_name: str, is_needed: bool) -> float | None:
    """The rate in the struct or group nearest to the data. If `is_needed`, it must be clear."""
    stated = {v.name: v for v in variables.named(RATE_NAMES) if v.size <= 1024}
    found = {
        f"{name} = {rate:g}": rate
        for name in _nearest(list(stated), data_name)
        for rate in variables.read(stated[name]).ravel().astype(float).tolist()
        if 0 < rate < float("inf")
    }
    if not found or same_rate(min(found.values()), max(found.values())):
        return next(iter(found.values()), None)
    if is_needed:
        raise InputError(
            f"{variables.path}: states several rates ({listing(found)}). Choose with --rate."
        )
    notice(
        "stated_rates_disagree",
        "the rates that it states do not agree, and are ignored.",
        variables.path,
    )
    return None


def stamps_of(
    variables: Variables, data_name: str, frames: int
) -> tuple[Stamps | None, Clock | None]:
    """The times nearest to the data, or else its frame numbers; and their clock, if any."""
    sizes = {name: v.size for name, v in variables.arrays.items() if holds_stamps(v)} | {
        name: texts.size
        for name, texts in variables.texts.items()
        if is_time_name(last_name(name)) and texts.size and is_moment(str(texts.flat[0]))
    }
    sizes.pop(data_name, None)
    fitting = _nearest([name for name in sizes if sizes[name] - frames in (0, 1)], data_name)
    if not fitting:
        if nearly := [name for name in sizes if abs(sizes[name] - frames) < 0.1 * frames]:
            notice(
                "stamps_of_wrong_length",
                f"{nearly[0]} has {sizes[nearly[0]]:,} values for {frames:,} "
                "frames, so it is not used. If frames were dropped, later ones are out of time.",
                variables.path,
            )
        return None, None
    name = min(fitting, key=lambda name: not is_time_name(last_name(name)))
    if name in variables.texts:
        seconds, start = read_moments(str(variables.path), variables.texts[name].ravel().tolist())
        return Stamps(name, seconds), start
    variable = variables.arrays[name]
    values = variables.read(variable).ravel()
    return Stamps(name, values) if variable.is_seconds else Stamps.named(
        last_name(name), values
    ), None


def _nearest(names: list[str], data_name: str) -> list[str]:
    deepest = max((_shared_depth(name, data_name) for name in names), default=0)
    return [name for name in names if _shared_depth(name, data_name) == deepest]


def _shared_depth(first: str, second: str) -> int:
    one, other = (name.replace(".", "/").replace("@", "/").split("/") for name in (first, second))
    pairs = zip(one, other, strict=False)
    return next((at for at, (a, b) in enumerate(pairs) if a != b), min(len(one), len(other)))
