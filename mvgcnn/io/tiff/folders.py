"""A TIFF file or folder as one movie: a file for each frame, a set, or a run saved in parts."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tifffile import read_ndtiff_index

from mvgcnn.core import InputError, listing, notice, reading, track, warn
from mvgcnn.io.arrays.variables import Variable, Variables
from mvgcnn.io.text import natural_key
from mvgcnn.io.tiff import times
from mvgcnn.io.tiff.files import (
    TIFF_SUFFIXES,
    files_of_set,
    notice_incomplete_frames,
    stacks_in,
    warn_of_late_start,
)
from mvgcnn.io.tiff.series import complaints_as_errors
from mvgcnn.io.tiff.stacks import (
    TIFF_FILE,
    Stack,
    check_frame_size,
    check_whole,
    frame_shape_of,
    join_as_channels,
    join_in_time,
    open_tiff,
    read_pages,
)
from mvgcnn.timing import same_rate

_COMPANIONS = (".", "mask", "dark", "atlas")  # the starts of names that are no part of the movie
_LOG = "metadata.txt"
_MAX_PAUSE_S = 2
_MAX_NUMBER_STEP = 10  # between frames; with larger ones the numbers are more likely times of day

_POSITION = re.compile(r"Default|Pos_?\d+|Full resolution")  # Micro-Manager's inner folders
_MICRO_MANAGER_1 = re.compile(r"(img_\d{9})_(.*)_(\d{3})")
_CHANNEL = re.compile(r"(?<![a-z])(?:channel|chan|ch|c)[_-]?(\d+)", re.I)
_LATER_PART = re.compile(r"(?:[_@.-]|_X|[_-]?(?:part|file)[_-]?)(\d+)", re.I)
_PART_WORD = re.compile(r"(part|chunk|block|segment|seg)[_ -]?$", re.I)


class _Numbered(NamedTuple):
    """One channel's files, in the order of the numbers in their names."""

    files: list[Path]
    numbers: list[int]
    are_parts: bool  # whether their names call them parts


def read_tiff(path: Path) -> Variables:
    """Open a file or a folder, with one variable per movie. A single one is called `frames`."""
    folder = movie_folder(path)
    stacks = _stacks_in_folder(folder) if folder else stacks_in(path)
    variables = Variables(path, "TIFF")
    for stack in stacks:
        if stack.frames * stack.channels == 1:
            raise InputError(
                f"{path}: holds one picture, not a movie. Give its folder if each file is a frame."
            )
        variables.add(stack.as_variable())
        if stack.simulated:
            variables.add(Variable.in_memory("simulated", np.ones(1)))
    return variables


def movie_folder(path: Path) -> Path | None:
    """Return the folder whose TIFFs are one movie: `path`, its only stage position, or None."""
    if not path.is_dir():
        return None
    files = _tiffs_in(path)
    if not files:
        positions = [p for p in path.iterdir() if _POSITION.fullmatch(p.name) and p.is_dir()]
        return movie_folder(positions[0]) if len(positions) == 1 else None
    if _first_indexed(path) in files:
        return path
    is_movie = len(files) > 1 and (_is_set(files) or _is_one_frame(files[0]) or _parts(files))
    return path if is_movie else None


def files_in_movie(folder: Path) -> list[Path]:
    """Return the TIFFs of a folder's movie, and Micro-Manager's log or index if it has one."""
    return [*_tiffs_in(folder), *filter(Path.is_file, [folder / _LOG, folder / times.NDTIFF_INDEX])]


def joined_files(files: list[Path]) -> tuple[Stack, np.ndarray]:
    """Join the movies of several files in time. Also return each one's number of frames."""
    parts: list[Stack] = []
    for file in track(files, "Opening parts"):
        part, *others = stacks_in(file)
        if others or (parts and part.frame_format != parts[0].frame_format):
            raise InputError(
                f"{file}: is not one movie with frames like those of {files[0].name}. "
                "Keep each movie's parts in a folder of their own."
            )
        if parts:
            _check_follows(file, part, parts[-1])
        parts.append(part)
    return join_in_time(parts), np.array([part.frames for part in parts])


def _tiffs_in(folder: Path) -> list[Path]:
    files = [file for file in folder.iterdir() if file.suffix.lower() in TIFF_SUFFIXES]
    return sorted((f for f in files if not f.name.lower().startswith(_COMPANIONS)), key=natural_key)


def _first_indexed(folder: Path) -> Path | None:
    """Return the first file that the folder's NDTiff index names, if it has one."""
    index = folder / times.NDTIFF_INDEX
    complaints = complaints_as_errors(index)
    with complaints, reading(index, "an NDTiff index"):
        entries = list(islice(read_ndtiff_index(index), 1)) if index.is_file() else []
    return folder / entries[0][1] if entries else None


def _is_set(files: list[Path]) -> bool:
    return set(files) <= set(files_of_set(files[0]))


def _is_one_frame(file: Path) -> bool:
    tiff = open_tiff(file)
    with tiff, reading(file, TIFF_FILE):
        all_series = [] if tiff.pages.is_multipage else tiff.series
    return bool(all_series) and all_series[0].shape == all_series[0].keyframe.shape


def _stacks_in_folder(folder: Path) -> list[Stack]:
    files = _tiffs_in(folder)
    first = _first_indexed(folder)
    if first and first in files:
        if others := sorted(file.name for file in set(files) - set(files_of_set(first))):
            # A later part of the acquisition has the name of the first, and a number.
            sentence = f"skipping {listing(others, 4)}, which {times.NDTIFF_INDEX} does not list."
            if any(name.startswith(first.stem) for name in others):
                warn("pages_left_out", f"{sentence} Copy the index again.", folder)
            else:
                notice("pages_skipped", sentence, folder)
        return stacks_in(first)
    if _is_set(files):
        return stacks_in(files[0])
    if _is_one_frame(files[0]):
        return [_from_frames(folder, files)]
    channels = _parts(files)
    sentence = (
        f"{listing((file.name for file in channels[0].files), 3)} are read as the parts of one "
        "run. If they are runs of their own, name the files in place of the folder."
    )
    notice("parts_joined", sentence, folder)
    stacks = [_from_parts(folder, numbered) for numbered in channels]
    sizes = {(stack.frames, stack.frame_format) for stack in stacks}
    if len(stacks) > 1 and (len(sizes) > 1 or stacks[0].channels > 1):
        raise InputError(f"{folder}: its channels differ in size. Give each a folder of its own.")
    return [join_as_channels(stacks)]


# A run that was saved in parts


def _parts(files: list[Path]) -> list[_Numbered]:
    """Return each channel's parts, or none if the files are runs of their own.

    Stacks are parts if they are called so, or are named by their first frame.
    """
    channels = _numbered_by_channel(files)
    if not channels or channels[0].are_parts:
        return channels
    first, second = channels[0].numbers[:2]
    step = second - first
    is_by_frame = step > 1 and step % stacks_in(files[0])[0].frames == 0
    return channels if is_by_frame and first <= step + 1 else []


def _from_parts(folder: Path, numbered: _Numbered) -> Stack:
    stack, lengths = joined_files(numbered.files)
    steps = np.diff(numbered.numbers)
    follow_by_frame = (steps == lengths[:-1]).all()
    is_wrong = steps != 1 if numbered.are_parts else steps < lengths[:-1]
    if is_wrong.any() and not follow_by_frame:
        before, after = numbered.files[is_wrong.argmax() :][:2]
        raise InputError(
            f"{folder}: {before.name} is followed by {after.name}, which would shift all later "
            "times. Restore the missing part, or split the folder there."
        )
    if numbered.numbers[0] > 1:
        warn_of_late_start(numbered.files[0])
    if numbered.are_parts or follow_by_frame:
        return stack
    numbers = [first + np.arange(n) for first, n in zip(numbered.numbers, lengths, strict=True)]
    return replace(stack, numbers=np.concatenate(numbers))


def _check_follows(file: Path, part: Stack, before: Stack) -> None:
    if part.rate_hz and before.rate_hz and not same_rate(part.rate_hz, before.rate_hz):
        raise InputError(
            f"{file}: states {part.rate_hz:g} Hz, and the part before it {before.rate_hz:g} Hz. "
            "If they are runs of their own, name the files in place of the folder."
        )
    if part.start and before.start and before.rate_hz:
        pause_s = (part.start - before.start).total_seconds() - before.frames / before.rate_hz
        if pause_s > _MAX_PAUSE_S:
            sentence = (
                f"began {pause_s:,.0f} s after the part before it ended, and is read as if it "
                "followed at once. Name the files in place of the folder to score them as runs."
            )
            warn("pause_between_parts", sentence, file)


# A file for each frame


def _from_frames(folder: Path, files: list[Path]) -> Stack:
    numbers, files_by_channel = _frame_files(folder, files)
    if spare := len(files) - len(numbers) * len(files_by_channel):
        notice_incomplete_frames(folder, spare)
    read_log = cache(lambda: times.elapsed_in_log(folder / _LOG))
    with open_tiff(files[0]) as tiff:
        first_page = tiff.pages.first
        check_frame_size(first_page)
        rate_hz = times.imagej_rate_hz(files[0], tiff)

    def read(frames: np.ndarray, channels: np.ndarray, out: np.ndarray, slots: np.ndarray) -> None:
        for frame, channel, slot in zip(frames, channels, slots, strict=True):
            _read_frame(files_by_channel[channel][frame], out[slot])

    def times_s(channel: int) -> np.ndarray | None:
        files = files_by_channel[channel]
        if files[0].name in read_log():
            return np.array([read_log().get(file.name, np.nan) for file in files])
        if np.isnan(_time_s(files[0])):
            return None
        return np.array([_time_s(file) for file in track(files, "Reading times")])

    steps = np.diff(np.array(numbers, float))
    has_gaps = len(set(np.diff(numbers))) > 1
    if has_gaps and np.median(steps) > _MAX_NUMBER_STEP:
        before, after = files_by_channel[0][steps.argmax() :][:2]
        raise InputError(
            f"{folder}: {before.name} is followed by {after.name}, and it is not clear whether "
            "frames are missing. Number the files 1, 2, 3 and so on."
        )
    return Stack(
        name="frames",
        frames=len(numbers),
        channels=len(files_by_channel),
        frame_shape=frame_shape_of(first_page),
        dtype=np.dtype(first_page.dtype),
        read=read,
        times_s=times_s,
        rate_hz=rate_hz,
        numbers=np.array(numbers, float) if has_gaps else None,
    )


def _frame_files(folder: Path, files: list[Path]) -> tuple[list[int], list[list[Path]]]:
    """Return the numbers of the frames that all channels have, and each channel's files."""
    channels = _numbered_by_channel(files)
    if not channels:
        patterns = sorted({re.sub(r"\d+", "N", file.stem) for file in files})
        raise InputError(
            f"{folder}: the names of its TIFFs ({listing(patterns, 4)}) differ in more than a "
            "frame number and a channel. Keep each movie's frames in a folder of their own."
        )
    by_number = [dict(zip(channel.numbers, channel.files, strict=True)) for channel in channels]
    numbers = sorted(set.intersection(*map(set, by_number)))
    if len(numbers) >= max(map(len, by_number)) / 2:
        return numbers, [[channel[number] for number in numbers] for channel in by_number]
    # Interleaved channels may be numbered together.
    count = min(map(len, by_number))
    return channels[0].numbers[:count], [channel.files[:count] for channel in channels]


def _read_frame(file: Path, target: np.ndarray) -> None:
    tiff = open_tiff(file)
    with tiff, reading(file, TIFF_FILE):
        page = tiff.pages.first
        is_multipage = tiff.pages.is_multipage
    if (frame_shape_of(page), page.dtype) != (target.shape, target.dtype) or is_multipage:
        raise InputError(
            f"{file}: is not one frame of {target.shape} {target.dtype}, as the first file is. "
            "Move it out of the folder if it is not a frame of the movie."
        )
    check_whole(page)
    read_pages([page], [target])


def _time_s(file: Path) -> float:
    with open_tiff(file) as tiff:
        images = times.ome_images(file, tiff)
        if images:
            return next(iter(images[0].times_s.values()), np.nan)
        return times.elapsed_s(tiff.pages.first)


# What the names say: each file's channel, and its place in time


def _numbered_by_channel(files: Sequence[Path]) -> list[_Numbered]:
    """Return each channel's files; none unless names differ only in the channel and one number."""
    channels: dict[str, dict[str, Path]] = {}
    for file in files:
        stem, channel = _split_channel(re.sub(r"\.ome$", "", file.stem, flags=re.I))
        files_by_stem = channels.setdefault(channel, {})
        if stem in files_by_stem:
            return []
        files_by_stem[stem] = file
    if len(channels) == len(files):  # that number was no channel
        channels = {"": {file.stem: file for file in files}}
    numbered = [_numbered(channels[channel]) for channel in sorted(channels)]
    return list(filter(None, numbered)) if all(numbered) else []


def _split_channel(stem: str) -> tuple[str, str]:
    """Return a name without its channel, and the channel in a form that sorts."""
    match = _MICRO_MANAGER_1.fullmatch(stem)
    if match:
        return f"{match[1]}_{match[3]}", match[2]
    match = _CHANNEL.search(stem)
    if match:
        return stem[: match.start()] + stem[match.end() :], match[1].zfill(9)
    return stem, ""


def _numbered(files_by_stem: dict[str, Path]) -> _Numbered | None:
    """Order files by the one number in which their names differ; None if there is no such one."""
    stems = sorted(files_by_stem, key=len)
    later = [_LATER_PART.fullmatch(stem.removeprefix(stems[0])) for stem in stems[1:]]
    if later and all(later) and all(stem.startswith(stems[0]) for stem in stems):
        # The first part has no number, and the second has 1 or 2.
        numbers = [int(match[1]) for match in later if match]
        numbers.insert(0, min(min(numbers) - 1, 1))
        are_parts = True
    else:
        tokens = [re.split(r"(\d+)", stem) for stem in stems]  # text and digits alternate
        if len({tuple(name[::2]) for name in tokens}) > 1:
            return None
        varying = [i for i, texts in enumerate(zip(*tokens, strict=True)) if len(set(texts)) > 1]
        if len(varying) != 1:
            return None
        numbers = [int(name[varying[0]]) for name in tokens]
        are_parts = _PART_WORD.search(tokens[0][varying[0] - 1]) is not None
    if len(set(numbers)) < len(numbers):
        return None
    ordered = sorted(zip(numbers, stems, strict=True))
    return _Numbered([files_by_stem[stem] for _, stem in ordered], sorted(numbers), are_parts)
