"""Scoring a whole study: check its table, run a job for each animal, and write the index."""

import os
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from mvgcnn.core import (
    InputError,
    StorageError,
    advising,
    choose_device,
    collect_messages,
    describe_error,
    log,
    one_line,
    readable,
    showing_log,
    track,
)
from mvgcnn.data import SOURCE_COLUMNS, Manifest, Source, check_exclusion_names, key_of
from mvgcnn.inference import ScoringSettings
from mvgcnn.io import ManifestRow, takes_options
from mvgcnn.models import Model, load_model
from mvgcnn.results import Metadata, check_exports
from mvgcnn.sleep import LOW_CONFIDENCE, Moment, check_smoothing, read_lights
from mvgcnn.study.animals import COLUMNS_FOR_FLAGS, Animal, own_columns, rows_by_animal
from mvgcnn.study.index import check_study_folder, write_index
from mvgcnn.study.job import Job, Recipe, packed_model, run_job
from mvgcnn.study.nwb import metadata_by_line, nwb_columns
from mvgcnn.study.slurm import Slurm


@takes_options(Source)
def score_study(
    study: str | Path,
    model: Model | str | Path = "published",
    out: str | Path = "results",
    executor: Executor | None = None,
    *,
    slurm: Mapping[str, object] | None = None,
    device: str | None = None,
    atlas: str | Path | None = None,
    lights_on: Moment | None = None,
    lights_off: Moment | None = None,
    smooth: str | None = None,
    min_bout_s: float = 0.0,
    gain: float | None = None,
    export: Sequence[str] = (),
    nwb: Mapping[str, object] | None = None,
    review_below: float = LOW_CONFIDENCE,
    overwrite: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Score each animal of a table into a folder of its own, as `mvgcnn score --study` does.

    The whole table is checked first. An animal that fails after that does not stop the others, and
    raises nothing, so look at `status`. A second call skips what is finished and unchanged.

    Reading options, such as `rig`, apply to the rows whose cell is empty.

    Args:
        study: A table with one row per recording, and the columns `recording` and `subject`.
        model: A `Model`, or anything that `load_model` takes.
        out: The folder for the animals' folders, study.csv and the index, report.html.
        executor: Any `concurrent.futures.Executor` whose workers see the same files. By default
            the animals are scored here, in turn.
        slurm: In place of an executor, the settings of a SLURM job array, as for `--slurm`.
        device: Where each job runs the model. By default where a `Model` is, or else "auto".
        atlas: For movies: a label image, "published" or a grid. By default the model's own.
        lights_on: When the lights go on, such as "07:00", for statistics by phase.
        lights_off: When the lights go off.
        smooth: "hmm" removes false short bouts, as in `Hypnogram.smooth`.
        min_bout_s: Bouts shorter than this are given to a neighbour.
        gain: The factor to the training data's units, for a model that is sensitive to scale.
        export: What else to write into each folder, as in `Hypnogram.write_report`.
        nwb: Metadata for the NWB files. A column that is named as a key comes first.
        review_below: The confidence under which an epoch is listed in review.csv.
        overwrite: Score every animal again, and replace results that another command wrote. A
            person's corrections are kept.
        **options: Those of a `Source`.

    Returns:
        A DataFrame with one row per folder: `subject`, `group`, `condition`, `folder`, `status`
        ("scored", "unchanged" or "failed"), `error`, and the list of its `warnings`.

    Example:
        >>> mvgcnn.score_study("cohort.csv", "run/model.pt", "study").status.unique().tolist()
        ['scored']
    """
    study, out = Path(study), Path(out)
    if executor is not None and slurm is not None:
        raise InputError("Give either executor= or slurm=.")
    if options.get("scoring") is not None:
        raise InputError("In a study, each manual scoring goes into the column `scoring`.")
    cluster = None if slurm is None else Slurm(slurm, out / ".slurm")
    export = (export,) if isinstance(export, str) else tuple(export)
    usual_metadata = check_exports(export, nwb)
    if "subject_id" in usual_metadata:
        raise InputError("In a study, NWB's `subject_id` is the column `subject`. Leave it out.")
    check_study_folder(study, out, overwrite)
    if not isinstance(model, Model):
        model, device = load_model(model, "cpu"), device or "auto"
    device = device or str(next(model.network.parameters()).device)
    if executor is None and cluster is None:
        device = choose_device(device)
    check_smoothing(smooth, min_bout_s, model.spec.transitions)
    lights = read_lights(lights_on, lights_off)
    pickled, model_key = packed_model(model)
    recipe = Recipe(
        study=readable(str(study)),
        model=pickled,
        model_key=model_key,
        device=device,
        settings=ScoringSettings(lights, smooth or "none", float(min_bout_s), gain and float(gain)),
        export=export,
        review_below=review_below,
        overwrite=overwrite,
    )
    with showing_log(), collect_messages():  # so that a notice about the model is logged once
        with collect_messages() as about_table:
            manifest = Manifest(study)
            columns = _own_columns(manifest, nwb_columns(manifest) if "nwb" in export else {})
            animals = rows_by_animal(manifest)
            metadata = metadata_by_line(manifest, usual_metadata) if "nwb" in export else {}
            sources = _sources_by_animal(manifest, animals, model, atlas, options)
        jobs, errors = _plan(sources, animals, recipe, out, options.get("rig"), nwb=metadata)
        outcomes = cluster.run(jobs) if cluster else _run(jobs, executor)
        with closing(outcomes):
            for count, (animal, error) in enumerate(outcomes, 1):
                if error:
                    errors[animal] = error
                    log.error(f"Error: {animal}: {error}")
                log.info(f"{count} of {len(jobs)}: {animal} {'failed' if error else 'is scored'}")
        own_cells = {animal: _own_cells(rows, columns) for animal, rows in animals.items()}
        details = {"study": recipe.study, "model": model.source}
        warnings = write_index(out, own_cells, errors, about_table, details)
    statuses = dict.fromkeys(jobs, "scored") | dict.fromkeys(errors, "failed")
    return pd.DataFrame(map(asdict, animals)).assign(
        folder=[out / animal.folder for animal in animals],
        status=[statuses.get(animal, "unchanged") for animal in animals],
        error=[errors.get(animal, "") for animal in animals],
        warnings=[warnings.get(animal, []) for animal in animals],
    )


def _sources_by_animal(
    manifest: Manifest,
    animals: dict[Animal, list[ManifestRow]],
    model: Model,
    atlas: str | Path | None,
    options: dict[str, Any],
) -> dict[Animal, list[Source]]:
    """Make each row's source. Raise one error for all the faults of the table."""
    defaults = options | {"expected_regions": len(model.spec.source_regions)}
    # So that a fault in the user's own options is not blamed on every row.
    if not Source.make(Path(), **defaults).with_atlas(atlas).to_json()["path"]:
        raise InputError("In a study, the rig's `dark` must be a number or a file.")
    by_line = {}
    for row, source in manifest.sources(defaults):
        # One table of exclusions for all the rows must say which recording it means.
        is_alone = len(manifest.rows) == 1 or not options.get("exclude") or row.text("exclude")
        with manifest.checking(row):
            source = replace(source, is_alone=bool(is_alone)).with_atlas(atlas, model.atlas)
            by_line[row.row.line] = source
    for animal, rows in animals.items():
        first_lines: dict[Path, int] = {}
        for row in rows:
            line = row.row.line
            if line in by_line and not manifest.has_fault(row):
                first_line = first_lines.setdefault(by_line[line].path.resolve(), line)
                if first_line != line:
                    fault = f"{animal} has {by_line[line].name} on line {first_line} too."
                    remedy = "Give it another `condition`, or list it once and use `exclude`."
                    manifest.add_fault(row, f"{fault} {remedy}")
    manifest.check()
    check_exclusion_names(list(by_line.values()))
    return {animal: [by_line[row.row.line] for row in rows] for animal, rows in animals.items()}


def _plan(
    sources: dict[Animal, list[Source]],
    animals: dict[Animal, list[ManifestRow]],
    recipe: Recipe,
    out: Path,
    usual_rig: object,
    *,
    nwb: dict[int, Metadata],
) -> tuple[dict[Animal, Job], dict[Animal, str]]:
    """Return the jobs that are left to do, and why some animals cannot be scored at all.

    `nwb` has the metadata of each line of the table, if NWB is exported.
    """
    out = Path(os.path.abspath(out))  # a worker may start in another folder
    usual_name = str(usual_rig) if isinstance(usual_rig, str | Path) else "given in Python"
    jobs = {}
    errors = {}
    for animal, rows in track(animals.items(), "Checking the files"):
        own = sources[animal]
        rigs = [row.text("rig") or usual_name for row, s in zip(rows, own, strict=True) if s.rig]
        metadata = [nwb[row.row.line] for row in rows] if nwb else []
        try:
            with advising(COLUMNS_FOR_FLAGS):
                job = Job(
                    recipe=recipe,
                    sources=[source.to_json() for source in own],
                    nwb=metadata,
                    rigs=", ".join(dict.fromkeys(rigs)) or None,
                    key=recipe.key_for(own, metadata),
                    folder=out / animal.folder,
                    lock=out / ".locks" / key_of(str(animal.folder)),
                )
                if not job.is_done():
                    jobs[animal] = job
        except (InputError, OSError) as error:
            errors[animal] = describe_error(error)
            log.error(f"Error: {animal}: {errors[animal]}")
    return jobs, errors


def _run(
    jobs: dict[Animal, Job], executor: Executor | None
) -> Generator[tuple[Animal, str | None]]:
    """Yield each animal as its job ends, with why it failed. Closing this cancels the rest."""
    if executor is None:
        for animal, job in jobs.items():
            yield animal, run_job(job)
        return
    futures = {executor.submit(run_job, job): animal for animal, job in jobs.items()}
    try:
        for future in as_completed(futures):
            try:
                error = future.result()
            except StorageError:
                raise
            except Exception as death:
                cause = f"Its worker stopped ({one_line(death)})."
                error = f"{cause} It may have run out of memory; try again with fewer workers."
            yield futures[future], error
    finally:
        for future in futures:
            future.cancel()


def _own_columns(manifest: Manifest, for_nwb: dict[str, int]) -> dict[str, int]:
    """Find the lab's own columns. Those for NWB are among them, but are not reported as unused."""
    columns = own_columns(manifest, [*SOURCE_COLUMNS, *([key] for key in for_nwb)])
    kept = {*columns.values(), *for_nwb.values()}
    return {name: index for index, name in enumerate(manifest.table.header or ()) if index in kept}


def _own_cells(rows: list[ManifestRow], columns: dict[str, int]) -> dict[str, str]:
    """Return an animal's entries in the lab's own columns. Different ones are joined."""
    cells = {}
    for name, column in columns.items():
        texts = (row.table.text(row.row, column) for row in rows)
        cells[name] = "; ".join(dict.fromkeys(filter(None, texts)))
    return cells
