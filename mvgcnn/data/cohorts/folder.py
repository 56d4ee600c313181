"""A cohort that is laid out as one folder for each subject."""

from pathlib import Path

from mvgcnn.data.settings import DataSettings
from mvgcnn.data.sources import Source
from mvgcnn.errors import InputError
from mvgcnn.io.folders import subject_folders
from mvgcnn.io.recording import ReadOptions
from mvgcnn.names import readable


def folder_sources(folder: Path, settings: DataSettings) -> list[Source]:
    """Each subfolder is a subject, and each recording in it a run."""
    subjects = subject_folders(folder) if folder.is_dir() else {}
    if not subjects:
        cause = "holds no subject folders with recordings" if folder.is_dir() else "is not a folder"
        raise InputError(
            f"{folder}: {cause}. Give a folder laid out as mouse1/run1.mat, mouse2/run1.mat, ..., "
            "or list the files in a manifest (data=manifest)."
        )
    return [
        Source(
            path,
            readable(f"{subject}/{path.name}"),
            readable(subject),
            ReadOptions(settings.variable, settings.rate_hz, settings.axes),
            codes=settings.codes,
            scoring_epoch_s=settings.scoring_epoch_s,
        )
        for subject, paths in subjects.items()
        for path in paths
    ]
