"""A folder of TIFFs that is one movie: a file for each frame, a set, or a run saved in parts."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tifffile import TiffFile

from mvgcnn.core import InputError, listing, notice, reading, track, warn
from mvgcnn.io.arrays.variables import Variables
from mvgcnn.io.text import natural_key
from mvgcnn.io.tiff import times
from mvgcnn.io.tiff.files import TIFF_SUFFIXES, files_of_set, stacks_in
from mvgcnn.io.tiff.stacks import Stack, as_channels, one_after_another, read_pages
from mvgcnn.timing import same_rate


def read_tiff(path: Path) -> Variables:
    """One variable for each movie. If there is only one, it is called `frames`."""
    folder, variables = movie_folder(path), Variables(path, "TIFF")
    for stack in stacks_in_folder(folder) if folder else stacks_in(path):
        if stack.frames * stack.channels == 1:
            raise InputError(
                f"{path}: holds one picture, not a movie. Give its folder if each file is a frame."
            )
        variables.add(stack.as_variable())
    return variables


_COMPANIONS = (".", "mask", "dark", "atlas")
_POSITION = re.compile(r"Default|Pos_?\d+")  # Micro-Manager's folder for a stage position
_LONGEST_PAUSE_S = 2
_LARGEST_STEP = 10  # of frame numbers; larger ones are more likely times of day
_LOG = "metadata.txt"


class Numbered(NamedTuple):
    """Files in the order of their `numbers`. `are_parts` if their names call them parts."""

    files: list[Path]
    numbers: list[int]
    are_parts: bool


def tiffs_in(folder: Path) -> list[Path]:
    files = [p for p in folder.iterdir() if p.suffix.lower() in TIFF_SUFFIXES]
    return sorted((p for p in files if not p.name.lower().startswith(_COMPANIONS)), key=natural_key)


def movie_folder(path: Path) -> Path | None:
    """The folder whose TIFFs are one movie: `path`, or its only stage position. Else None."""
    if not path.is_dir():
        return None
    files = tiffs_in(path)
    if not files:
        inner = [p for p in path.iterdir() if _POSITION.fullmatch(p.name) and p.is_dir()]
        return movie_folder(inner[0]) if len(inner) == 1 else None
    if len(files) < 2:
        return None
    is_movie = _is_set(files) or _is_one_frame(files[0]) or _parts(files) is not None
    return path if is_movie else None


def files_in_movie(folder: Path) -> list[Path]:
    return tiffs_in(folder) + ([folder / _LOG] if (folder / _LOG).is_file() else [])


def stacks_in_folder(folder: Path) -> list[Stack]:
    files = tiffs_in(folder)
    if _is_set(files):
        return stacks_in(files[0])
    if _is_one_frame(files[0]):
        return [_from_frames(folder, files)]
    channels = _parts(files)
    assert channels is not None
    notice(
        "parts_joined",
        f"{listing((file.name for file in channels[0].files), 3)} are read as the parts "
        "of one run. If they are runs of their own, name the files in place of the folder.",
        folder,
    )
    stacks = [_from_parts(folder, numbered) for numbered in channels]
    if len({(stack.frames, stack.kind) for stack in stacks}) > 1 or (
        len(stacks) > 1 and stacks[0].channels > 1
    ):
        raise InputError(f"{folder}: its channels differ in size. Give each a folder of its own.")
    return [as_channels(stacks)]


def joined_files(files: list[Path]) -> tuple[Stack, np.ndarray]:
    """The movies of several files, one after another, and each one's number of frames."""
    parts: list[Stack] = []
    for file in track(files, "Opening parts"):
        stacks = stacks_in(file)
        if len(stacks) > 1 or (parts and stacks[0].kind != parts[0].kind):
            raise InputError(
                f"{file}: is not one movie with frames like those of {files[0].name}. "
                "Keep each movie's parts in a folder of their own."
            )
        if parts:
            _check_follows(file, stacks[0], parts[-1])
        parts.append(stacks[0])
    return one_after_another(parts), np.array([part.frames for part in parts])


def _check_follows(file: Path, part: Stack, before: Stack) -> None:
    if part.rate_hz and before.rate_hz and not same_rate(part.rate_hz, before.rate_hz):
        raise InputError(
            f"{file}: states {part.rate_hz:g} Hz, and the part before it {before.rate_hz:g} Hz. "
            "If they are runs of their own, name the files in place of the folder."
        )
    if part.taken and before.taken and before.rate_hz:
        pause_s = (part.taken - before.taken).total_seconds() - before.frames / before.rate_hz
        if pause_s > _LONGEST_PAUSE_S:
            warn(
                "pause_between_parts",
                f"began {pause_s:,.0f} s after the part before it ended, and is read as if "
                "it followed at once. Name the files in place of the folder to score them as runs.",
                file,
            )


def _is_set(files: list[Path]) -> bool:
    return set(files) <= set(files_of_set(files[0]))


def _is_one_frame(file: Path) -> bool:
    with reading(file, "a TIFF file"), TiffFile(file) as tiff:
        return not tiff.pages.is_multipage and len(tiff.series[0].shape) == 2


def _parts(files: list[Path]) -> list[Numbered] | None:
    """Stacks are parts if they are called so, or named by their first frame. Else they are runs."""
    channels = numbered_by_channel(files)
    if channels is None or channels[0].are_parts:
        return channels
    first, second = channels[0].numbers[:2]
    is_by_frame = second - first > 1 and (second - first) % stacks_in(files[0])[0].frames == 0
    return channels if is_by_frame and first <= second - first + 1 else None


def _from_parts(folder: Path, numbered: Numbered) -> Stack:
    (stack, lengths), steps = joined_files(numbered.files), np.diff(numbered.numbers)
    is_wrong = steps != 1 if numbered.are_parts else steps < lengths[:-1]
    if is_wrong.any() and (steps != lengths[:-1]).any():
        before, after = numbered.files[is_wrong.argmax() :][:2]
        raise InputError(
            f"{folder}: {before.name} is followed by {after.name}, which would shift all later "
            "times. Restore the missing part, or split the folder there."
        )
    if numbered.numbers[0] > 1:
        warn(
            "first_part_missing",
            f"starts with {numbered.files[0].name}. "
            "If parts are missing before it, all its times are too early.",
            folder,
        )
    if numbered.are_parts or (steps == lengths[:-1]).all():
        return stack
    firsts = zip(numbered.numbers, lengths, strict=True)
    return replace(stack, numbers=np.concatenate([at + np.arange(count) for at, count in firsts]))


def _from_frames(folder: Path, files: list[Path]) -> Stack:
    channels = numbered_by_channel(files)
    if channels is None:
        patterns = sorted({re.sub(r"\d+", "N", file.stem) for file in files})
        raise InputError(
            f"{folder}: the names of its TIFFs ({listing(patterns, 4)}) differ in more than a "
            "frame number and a channel. Keep each movie's frames in a folder of their own."
        )
    by_number = [dict(zip(channel.numbers, channel.files, strict=True)) for channel in channels]
    numbers = sorted(set.intersection(*map(set, by_number)))
    if len(numbers) < max(map(len, by_number)) / 2:
        # Channels that take turns may be numbered together.
        count = min(map(len, by_number))
        numbers, series = channels[0].numbers[:count], [one.files[:count] for one in channels]
    else:
        series = [[channel[number] for number in numbers] for channel in by_number]
    log = cache(lambda: times.elapsed_in_log(folder / _LOG) if (folder / _LOG).is_file() else {})
    with reading(files[0], "a TIFF file"), TiffFile(files[0]) as tiff:
        shape, dtype = tiff.pages.first.shape, np.dtype(tiff.pages.first.dtype)
        rate_hz = times.imagej_rate_hz(files[0], tiff)

    def read(frames: np.ndarray, channels: np.ndarray, out: np.ndarray, places: np.ndarray) -> None:
        for frame, channel, place in zip(frames, channels, places, strict=True):
            _read_frame(series[channel][frame], out[place])

    def times_s(channel: int) -> np.ndarray | None:
        if series[channel][0].name in log():
            return np.array([log().get(file.name, np.nan) for file in series[channel]])
        if np.isnan(_time_s(series[channel][0])):
            return None
        return np.array([_time_s(file) for file in track(series[channel], "Reading times")])

    gapped = np.array(numbers, float) if len(set(np.diff(numbers))) > 1 else None
    if gapped is not None and np.median(steps := np.diff(gapped)) > _LARGEST_STEP:
        raise InputError(
            f"{folder}: {series[0][steps.argmax()].name} is followed by "
            f"{series[0][steps.argmax() + 1].name}, and it is not clear whether frames are "
            "missing. Number the files 1, 2, 3 and so on."
        )
    return Stack("frames", len(numbers), len(series), shape, dtype, read, times_s, rate_hz, gapped)


def _read_frame(file: Path, target: np.ndarray) -> None:
    shape, dtype = target.shape, target.dtype
    with reading(file, "a TIFF file"), TiffFile(file) as tiff:
        page = tiff.pages.first
        if (page.shape, page.dtype) != (shape, dtype) or tiff.pages.is_multipage:
            raise InputError(
                f"{file}: is not one frame of {shape} {dtype}, as the first file is. "
                "Move it out of the folder if it is not a frame of the movie."
            )
        read_pages([page], [target])


def _time_s(file: Path) -> float:
    with reading(file, "a TIFF file"), TiffFile(file) as tiff:
        if tiff.ome_metadata and (found := times.ome_images(file, tiff.ome_metadata)):
            return next(iter(found[0].times_s.values()), np.nan)
        return times.elapsed_s(tiff.pages.first)


_MICRO_MANAGER_1 = re.compile(r"(img_\d{9})_(.*)_(\d{3})")
_CHANNEL = re.compile(r"(?<![a-z])(?:channel|chan|ch|c)[_-]?(\d+)", re.I)
_LATER_PART = re.compile(r"(?:[_@.-]|_X|[_-]?(?:part|file)[_-]?)(\d+)", re.I)
_PART_WORD = re.compile(r"(part|chunk|block|segment|seg)[_ -]?$", re.I)


def numbered_by_channel(files: Sequence[Path]) -> list[Numbered] | None:
    """Each channel's files. None unless names differ only in the channel and in one number."""
    channels: dict[str, dict[str, Path]] = {}
    for file in files:
        rest, channel = _without_channel(re.sub(r"\.ome$", "", file.stem, flags=re.I))
        if channels.setdefault(channel, {}).setdefault(rest, file) != file:
            return None
    if all(len(named) == 1 for named in channels.values()):  # that number was no channel
        channels = {"": {file.stem: file for file in files}}
    series = [_numbered(channels[name]) for name in sorted(channels)]
    return [one for one in series if one] if all(series) else None


def _without_channel(stem: str) -> tuple[str, str]:
    if found := _MICRO_MANAGER_1.fullmatch(stem):
        return f"{found[1]}_{found[3]}", found[2]
    if found := _CHANNEL.search(stem):
        return stem[: found.start()] + stem[found.end() :], found[1].zfill(9)
    return stem, ""


def _numbered(files: dict[str, Path]) -> Numbered | None:
    stems, numbers, are_parts = sorted(files, key=len), None, False
    later = [_LATER_PART.fullmatch(stem.removeprefix(stems[0])) for stem in stems[1:]]
    pieces = [re.split(r"(\d+)", stem) for stem in stems]
    if later and all(later) and all(stem.startswith(stems[0]) for stem in stems):
        # The first part has no number, and the second has 1 or 2.
        numbers, are_parts = [int(found[1]) for found in later if found], True
        numbers.insert(0, min(min(numbers) - 1, 1))
    elif len({tuple(parts[::2]) for parts in pieces}) == 1:
        varying = [at for at, texts in enumerate(zip(*pieces, strict=True)) if len(set(texts)) > 1]
        if len(varying) == 1:
            numbers = [int(parts[varying[0]]) for parts in pieces]
            are_parts = _PART_WORD.search(pieces[0][varying[0] - 1]) is not None
    if numbers is None or len(set(numbers)) < len(numbers):
        return None
    ordered = sorted(zip(numbers, stems, strict=True))
    return Numbered([files[stem] for _, stem in ordered], sorted(numbers), are_parts)
