"""A cohort that is laid out as one folder for each subject."""

from pathlib import Path

from mvgcnn.core import InputError, readable
from mvgcnn.data.settings import DataSettings
from mvgcnn.data.sources import Source, rig_with
from mvgcnn.io import ReadOptions, subject_folders


def folder_sources(folder: Path, settings: DataSettings) -> list[Source]:
    """Each subfolder is a subject, and each recording in it a run."""
    subjects = subject_folders(folder) if folder.is_dir() else {}
    if not subjects:
        cause = "holds no subject folders with recordings" if folder.is_dir() else "is not a folder"
        raise InputError(
            f"{folder}: {cause}. Give a folder laid out as mouse1/run1.mat, mouse2/run1.mat, ..., "
            "or list the files in a manifest (data=manifest)."
        )
    options, sources = ReadOptions(settings.variable, settings.rate_hz, settings.axes), []
    for subject, paths in subjects.items():
        own = folder / subject / "rig.yaml"  # since each mouse has its own landmarks
        rig = rig_with(own if own.is_file() else settings.rig, options)
        sources += [
            Source(
                path,
                readable(f"{subject}/{path.name}"),
                readable(subject),
                options,
                codes=settings.codes,
                scoring_epoch_s=settings.scoring_epoch_s,
                rig=rig,
                is_alone=False,
            )
            for path in paths
            if not (rig and rig.owns(path))
        ]
    return sources
