"""Listing a cohort's recordings: from a manifest, a folder, PhysioNet or the simulator."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mvgcnn.core import InputError, check_choice, notice, readable
from mvgcnn.data.manifest import SOURCE_COLUMNS, Manifest
from mvgcnn.data.physionet import fetch_physionet, local_physionet
from mvgcnn.data.settings import DataSettings, TaskSettings
from mvgcnn.data.simulated import simulated_cohort
from mvgcnn.data.sources import Source, check_exclusion_names
from mvgcnn.imaging import AnyAtlas, load_atlas
from mvgcnn.io import (
    report_unused,
    subject_folders,
)


@dataclass(frozen=True)
class Listing:
    """The recordings of one cohort. `kind` is its `data.source`, and `path` is where it lies."""

    kind: str
    path: Path
    sources: list[Source]


def list_cohort(
    settings: DataSettings, task: TaskSettings, usual_atlas: AnyAtlas | None
) -> Listing:
    """List a cohort's recordings. Simulate or download those that are not there yet.

    `usual_atlas` is used if the cohort names no atlas.
    """
    check_choice("data.source", settings.source, ("simulated", "physionet", "folder", "manifest"))
    if settings.source == "physionet":
        return _list_physionet(settings)
    if settings.source == "simulated":
        task_protocol = "anesthesia" if "anesthesia" in (task.states or ()) else "sleep"
        path = simulated_cohort(settings.protocol or task_protocol, settings)
    elif settings.path:
        path = Path(settings.path).expanduser()
    else:
        raise InputError(f"data={settings.source} needs to know where: add data.path=...")
    is_manifest = settings.source == "manifest"
    sources = manifest_sources(path, settings) if is_manifest else _folder_sources(path, settings)
    check_exclusion_names(sources)
    atlas_names = [settings.atlas, *(source.rig.atlas for source in sources if source.rig)]
    if not is_manifest and (path / "atlas.mat").is_file():
        atlas_names.append(path / "atlas.mat")
    atlas_name = next((str(name) for name in atlas_names if name), None)
    atlas = load_atlas(atlas_name) if atlas_name else usual_atlas
    sources = [replace(source, atlas=atlas, atlas_name=atlas_name) for source in sources]
    return Listing(settings.source, path, sources)


def pooled(listings: list[Listing]) -> list[Listing]:
    """Check that two cohorts can be used together, and give their recordings distinct names.

    A subject name that is in both is taken as one animal, so that it cannot leak across a split.
    """
    if len(listings) < 2:
        return listings
    first, second = listings

    def in_both(key: Callable[[Source], Any]) -> list[Any]:
        return sorted(set(map(key, first.sources)) & set(map(key, second.sources)))

    files = in_both(lambda source: source.path.resolve())
    if files:
        raise InputError(f"{files[0]}: is in both pooled cohorts. Pool different recordings.")
    subjects = in_both(lambda source: source.subject)
    if subjects:
        sentence = f"Both cohorts have {', '.join(subjects)}; each is taken as one animal."
        notice("subject_in_both_cohorts", sentence)
    names = in_both(lambda source: source.name)
    renamed = [
        replace(source, name=f"pool/{source.name}") if source.name in names else source
        for source in second.sources
    ]
    return [first, replace(second, sources=renamed)]


def manifest_sources(path: Path, settings: DataSettings) -> list[Source]:
    """Read a manifest, which is a table with one row per recording."""
    manifest = Manifest(path)
    # A manifest for training may have a `start` of the lab's own, such as a date.
    has_clocks = any(":" in (row.text("start") or "") for row in manifest.rows)
    known = [names for names in SOURCE_COLUMNS if has_clocks or names != ["start"]]
    report_unused(manifest.table, known)
    sources = [source for _, source in manifest.sources(settings.reading_options(), has_clocks)]
    manifest.check()
    unset = [source.name for source in sources if source.split is None]
    if 0 < len(unset) < len(sources):
        remedy = "Fill it in every row, or in none."
        raise InputError(f"{path}: `split` is empty for {unset[0]}. {remedy}")
    return sources


def _folder_sources(folder: Path, settings: DataSettings) -> list[Source]:
    """List a folder in which each subfolder is a subject, and each recording in that a run."""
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


def _list_physionet(settings: DataSettings) -> Listing:
    mice = settings.mouse_list
    if settings.path:
        database = local_physionet(Path(settings.path).expanduser(), mice, settings.atlas)
    else:
        database = fetch_physionet(mice, settings.base_url, settings.atlas, settings.keep_movies)
    sources = []
    for run, path in database.runs.items():
        mouse = run.parent.name
        name = f"{mouse}/{run.name}"
        sources.append(Source.make(path, name=name, subject=mouse, atlas=database.atlas))
    return Listing("physionet", database.folder, sources)
