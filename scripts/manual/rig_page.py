"""The page of a rig file's keys, from the options of `Rig`."""

from manual.markup import check_same, code, default_and_meaning, table
from mvgcnn.imaging import Rig
from mvgcnn.io import options_of

INTRODUCTION = [
    "A rig file is a YAML file that says how a camera's frames are laid out and how to correct "
    "them. [`mvgcnn align`](../how-to/align.md) writes one. Paths in it are relative to the file.",
    "Each key is also a flag of [`mvgcnn preprocess`](commands.md#mvgcnn-preprocess), and a flag "
    "overrides it. The steps are those of the paper's section 2.3, in the order of this page. "
    "[Raw movies](raw-movies.md) has the details of the corrections, the frame checks and "
    "haemoglobin. [File formats](formats.md) describes recordings, masks and atlases.",
]
STEPS = {
    "Reading the frames": "channels fluorescence reference rate_hz variable axes exclude",
    "Correcting the signal": (
        "dark mask motion detrend detrend_order correction log_ratio sigma gsr"
    ),
    "Registering to the atlas": "suture lambda flip atlas",
    "Haemoglobin": "hemoglobin wavelengths extinction path_lengths",
}


def page():
    """Return the page's paragraphs."""
    options = {name.rstrip("_"): option for name, option in options_of(Rig).items()}
    check_same("STEPS in rig_page.py", options, " ".join(STEPS.values()).split())
    parts = ["# The rig file", *INTRODUCTION]
    for title, keys in STEPS.items():
        rows = [key_row(key, options[key]) for key in keys.split()]
        parts += [f"## {title}", table(("Key", "Default", "Meaning"), rows)]
    return parts


def key_row(key, option):
    """Return the table's row for one key."""
    value = None if option.default is None else str(option.default).lower()
    default, meaning = default_and_meaning(value, option.help)
    for alias in option.aliases:
        meaning += f" The key can also be written {code(alias)}."
    return code(key), default, meaning
