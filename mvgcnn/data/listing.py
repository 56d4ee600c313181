"""Listing a cohort's recordings: from a manifest, a folder, PhysioNet or the simulator."""

from dataclasses import dataclass, replace
from pathlib import Path

from mvgcnn.core import InputError, check_choice, notice, readable
from mvgcnn.data.physionet import fetch_physionet, local_physionet
from mvgcnn.data.settings import DataSettings, TaskSettings
from mvgcnn.data.simulated import simulated_cohort
from mvgcnn.data.sources import Source
from mvgcnn.imaging import AnyAtlas, load_atlas
from mvgcnn.io import (
    ManifestRow,
    code_key,
    options_of,
    parse_codes,
    read_table,
    state_names,
    subject_folders,
)


@dataclass(frozen=True)
class Listing:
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
        return _physionet(settings)
    if settings.source == "simulated":
        protocol = settings.protocol or (
            "anesthesia" if "anesthesia" in (task.states or ()) else "sleep"
        )
        path = simulated_cohort(
            protocol, settings.mice, settings.runs, settings.epochs, settings.seed
        )
    elif not settings.path:
        raise InputError(f"data={settings.source} needs to know where: add data.path=...")
    else:
        path = Path(settings.path).expanduser()
    is_manifest = settings.source == "manifest"
    sources = manifest_sources(path, settings) if is_manifest else folder_sources(path, settings)
    beside = path / "atlas.mat"
    of_rigs = next(
        (source.rig.atlas for source in sources if source.rig and source.rig.atlas), None
    )
    atlas = settings.atlas or of_rigs or (beside if not is_manifest and beside.is_file() else None)
    regions = load_atlas(atlas) if atlas else usual_atlas
    atlas_name = str(atlas) if atlas else None
    sources = [replace(source, atlas=regions, atlas_name=atlas_name) for source in sources]
    return Listing(settings.source, path, sources)


def pooled(listings: list[Listing]) -> list[Listing]:
    """Prepare two cohorts to be used together.

    A subject name that is in both is taken as one animal, so that it cannot leak across a split.
    """
    if len(listings) < 2:
        return listings
    files = [{source.path.resolve() for source in listing.sources} for listing in listings]
    if shared := set.intersection(*files):
        raise InputError(f"{min(shared)}: is in both pooled cohorts. Pool different recordings.")
    if both := set.intersection(
        *({source.subject for source in listing.sources} for listing in listings)
    ):
        notice(
            "subject_in_both_cohorts",
            f"Both cohorts have {', '.join(sorted(both))}; each is taken as one animal.",
        )
    first, second = listings
    taken = {source.name for source in first.sources}
    renamed = [replace(s, name=f"pool/{s.name}") if s.name in taken else s for s in second.sources]
    return [first, replace(second, sources=renamed)]


def _physionet(settings: DataSettings) -> Listing:
    mice = settings.mouse_list
    if settings.path:
        database = local_physionet(Path(settings.path).expanduser(), mice, settings.atlas)
    else:
        database = fetch_physionet(mice, settings.base_url, settings.atlas, settings.keep_movies)
    sources = [
        Source.make(
            path,
            name=f"{run.parent.name}/{run.name}",
            subject=run.parent.name,
            atlas=database.atlas,
        )
        for run, path in database.runs.items()
    ]
    return Listing("physionet", database.folder, sources)


_SPLITS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation"), "val"),
    **dict.fromkeys(("test", "testing"), "test"),
}


def manifest_sources(path: Path, settings: DataSettings) -> list[Source]:
    table = read_table(path, ["recording", "subject"])
    sources: list[Source] = []
    lines: dict[object, int] = {}
    spellings: dict[str, str] = {}
    for row in (ManifestRow(table, row) for row in table.rows()):
        source = _source(row, settings)
        identity = source.path.resolve(), source.variable, source.channel
        if lines.setdefault(identity, row.row.line) != row.row.line:
            raise row.error(f"{source.name} is on line {lines[identity]} too. List it once.")
        # M1 and m1 are one animal, which must not land on both sides of a split.
        subject = spellings.setdefault(" ".join(source.subject.casefold().split()), source.subject)
        sources.append(replace(source, subject=subject))
    if not sources:
        raise InputError(f"{path}: lists no recordings. Add a row for each.")
    if len({source.split is None for source in sources}) > 1:
        unset = next(source.name for source in sources if source.split is None)
        raise InputError(f"{path}: `split` is empty for {unset}. Fill it in every row, or in none.")
    names = state_names(source.state for source in sources if source.state)
    return [replace(source, state=names.get(source.state or "")) for source in sources]


def _source(row: ManifestRow, settings: DataSettings) -> Source:
    name = row.required_text("recording").replace("\\", "/")
    subject = row.required_text("subject")
    path = row.file("recording")
    assert path is not None
    options = settings.reading_options() | row.options(options_of(Source))
    state = row.text("state")
    if state and options.get("scoring"):
        raise row.error("has both a `scoring` and a `state`. Keep one.")
    if state and options["codes"]:
        state = parse_codes(options["codes"]).get(code_key(state), state)
    split = row.text("split") or ""
    if split and split.lower() not in _SPLITS:
        raise row.error(f"the split {split!r} is not known. Write train, val or test.")
    return Source.make(
        path, name=name, subject=subject, state=state, split=_SPLITS.get(split.lower()), **options
    )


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
