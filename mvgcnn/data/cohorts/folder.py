"""A cohort that is laid out as one folder for each subject."""

from pathlib import Path

from mvgcnn.core import InputError, readable
from mvgcnn.data.settings import DataSettings
from mvgcnn.data.sources import Source
from mvgcnn.io import subject_folders


def folder_sources(folder: Path, settings: DataSettings) -> list[Source]:
    """Each subfolder is a subject, and each recording in it a run."""
    subjects = subject_folders(folder) if folder.is_dir() else {}
    if not subjects:
        cause = "holds no subject folders with recordings" if folder.is_dir() else "is not a folder"
        raise InputError(
            f"{folder}: {cause}. Give a folder laid out as mouse1/run1.mat, mouse2/run1.mat, ..., "
            "or list the files in a manifest (data=manifest)."
        )
    sources = []
    for subject, paths in subjects.items():
        options = settings.reading_options() | {"subject": readable(subject), "is_alone": False}
        own_rig = folder / subject / "rig.yaml"  # since each mouse has its own landmarks
        if own_rig.is_file():
            options["rig"] = own_rig
        for path in paths:
            source = Source.make(path, name=readable(f"{subject}/{path.name}"), **options)
            if not (source.rig and source.rig.owns(path)):
                sources.append(source)
    return sources
