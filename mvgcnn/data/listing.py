"""From the `data` settings to recordings and their atlas."""

from dataclasses import dataclass, replace
from pathlib import Path

from mvgcnn.core import InputError, check_choice, notice
from mvgcnn.data.cohorts.folder import folder_sources
from mvgcnn.data.cohorts.manifest import manifest_sources
from mvgcnn.data.physionet import fetch_physionet, local_physionet
from mvgcnn.data.settings import DataSettings, TaskSettings
from mvgcnn.data.simulated import simulated_cohort
from mvgcnn.data.sources import Source
from mvgcnn.imaging import AnyAtlas, load_atlas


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
