"""Dictionaries as one JSON file, with an entry for each channel."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mvgcnn.analyses.potentials.dictionary import Dictionary
from mvgcnn.analyses.potentials.settings import SHAPE_POINTS, Detector
from mvgcnn.core import InputError, check_version, reading
from mvgcnn.storage import write_json

FORMAT = "mvgcnn potentials dictionary"
FORMAT_VERSION = 1


def save_dictionaries(path: Path | str, dictionaries: Mapping[str, Dictionary]) -> None:
    """Write dictionaries to a JSON file that `load_dictionaries` and `--dictionary` can read.

    Args:
        path: The file to write.
        dictionaries: The dictionary of each channel, by the channel's name.

    Example:
        >>> from mvgcnn.analyses.potentials import Detector, Dictionary, save_dictionaries
        >>> prototypes = np.zeros((2, 120))  # (class, point)
        >>> dictionary = Dictionary(prototypes, Detector(), threshold_uv=35, tags={1: "nCDP"})
        >>> save_dictionaries("dictionary.json", {"L6": dictionary})
        >>> list(pd.read_json("dictionary.json", typ="series")["channels"])
        ['L6']
    """
    channels = {
        channel: {
            "detector": asdict(dictionary.detector),
            "threshold_uv": dictionary.threshold_uv,
            "simulated": dictionary.simulated,
            "tags": dictionary.tags,
            "prototypes_uv": dictionary.prototypes,
        }
        for channel, dictionary in dictionaries.items()
    }
    content = {"format": FORMAT, "format_version": FORMAT_VERSION, "channels": channels}
    write_json(Path(path), content)


def load_dictionaries(path: Path | str) -> dict[str, Dictionary]:
    """Read a file that `save_dictionaries` or `mvgcnn analyze potentials` wrote.

    Args:
        path: The JSON file.

    Returns:
        The dictionary of each channel, by the channel's name.

    Raises:
        InputError: If the file is damaged, or has a newer format version.

    Example:
        >>> from mvgcnn.analyses.potentials import Detector, Dictionary
        >>> from mvgcnn.analyses.potentials import load_dictionaries, save_dictionaries
        >>> prototypes = np.zeros((2, 120))  # (class, point)
        >>> dictionary = Dictionary(prototypes, Detector(), threshold_uv=35, tags={1: "nCDP"})
        >>> save_dictionaries("dictionary.json", {"L6": dictionary})
        >>> load_dictionaries("dictionary.json")
        {'L6': <Dictionary: 2 classes, 1 tagged, threshold 35 uV>}
    """
    with reading(path, "a dictionary of potentials"):
        content = json.loads(Path(path).read_bytes())
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise InputError(
                f"{path}: is not a dictionary of potentials. "
                "Give a dictionary.json that `mvgcnn analyze potentials` wrote."
            )
        check_version(path, int(content["format_version"]), FORMAT_VERSION)
        if not content["channels"]:
            raise ValueError("it has no channel")
        return {channel: _dictionary(entry) for channel, entry in content["channels"].items()}


def _dictionary(entry: dict[str, Any]) -> Dictionary:
    prototypes = np.array(entry["prototypes_uv"], np.float64)
    threshold_uv = float(entry["threshold_uv"])
    tags = {int(number): str(tag) for number, tag in entry["tags"].items()}
    if prototypes.shape[1:] != (SHAPE_POINTS,) or not np.isfinite(prototypes).all():
        raise ValueError(f"a prototype is not {SHAPE_POINTS} numbers")
    if not all(1 <= number <= len(prototypes) for number in tags):
        raise ValueError("a tag belongs to no class")
    if not 0 < threshold_uv < math.inf:
        raise ValueError("a threshold is not above 0")
    try:
        detector = Detector(**entry["detector"])
    except InputError as error:
        raise ValueError(str(error)) from error  # so that the message names the file
    return Dictionary(prototypes, detector, threshold_uv, tags, bool(entry["simulated"]))
