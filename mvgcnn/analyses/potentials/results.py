"""The tables, figures and report of an analysis."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mvgcnn.analyses.potentials import figures
from mvgcnn.analyses.potentials.analysis import Analysis
from mvgcnn.analyses.potentials.detection import least_band_share
from mvgcnn.analyses.potentials.dictionary_file import save_dictionaries
from mvgcnn.analyses.potentials.recordings import channels_of, with_channel
from mvgcnn.analyses.potentials.shapes import shape_times_s
from mvgcnn.analyses.runs import Report
from mvgcnn.core import track
from mvgcnn.report import mark_simulated

_MOST_HISTOGRAMS = 24

NamedFigure = tuple[str, Figure, str]  # its file name, the figure and its caption


def write_results(report: Report, analysis: Analysis, details: Mapping[str, object]) -> None:
    detection = _detection_table(analysis)
    tables = {
        "detection": detection,
        "stability": _stability_table(analysis),
        "histograms": analysis.histograms,
        "rms": analysis.distances,
        "tags": analysis.tags,
        "agreement": analysis.agreement,
    }
    filled = {name: table for name, table in tables.items() if len(table)}
    report.save_tables(results=analysis.events, **filled)
    if analysis.dictionaries:
        save_dictionaries(report.folder / "dictionary.json", analysis.dictionaries)

    report.simulated = analysis.simulated
    channels = channels_of(analysis.recordings)
    report.headline(headline(analysis))
    report.heading("Detection")
    report.table(
        detection.rename(columns={"threshold_uv": "threshold (µV)", "duration_s": "seconds"}),
        "The windows left after each of the four tests, in turn. Neighbouring windows see the "
        "same peak, and merge into one event.",
    )
    if len(analysis.agreement):
        report.table(_readable_agreement(analysis.agreement), "With 95 % Wilson intervals.")
    for number, channel in enumerate(track(channels, "Figures"), 1):
        report.heading(channel)
        stem = f"{number:02d}-{re.sub(r'[^A-Za-z0-9]+', '_', channel)[:40]}"
        for name, figure, caption in _figures(analysis, channel):
            mark_simulated(figure, analysis.simulated)
            report.add_figure(figure, f"{stem}-{name}", caption)
        if len(tags := analysis.tags[analysis.tags["channel"] == channel]):
            shown = tags.drop(columns="channel").astype({"tagged": str})
            report.table(
                shown.replace({"tagged": {"True": "yes", "False": "no"}}),
                "Labelled events in each class, against the number that chance would put there.",
            )
    report.heading("Settings")
    report.details({name: value for name, value in details.items() if value is not None})


def headline(analysis: Analysis) -> dict[str, object]:
    values: dict[str, object] = {
        "Files": len(analysis.recordings),
        "Channels": len(channels_of(analysis.recordings)),
        "Events": len(analysis.events),
    }
    if sizes := sorted({len(dictionary) for dictionary in analysis.dictionaries.values()}):
        values["Classes"] = sizes[0] if len(sizes) == 1 else f"{sizes[0]} to {sizes[-1]}"
    if len(analysis.agreement):
        total = analysis.agreement[["matched", "listed", "detected"]].sum()
        values["Recall"] = total["matched"] / total["listed"]
        values["Precision"] = total["matched"] / (total["detected"] or np.nan)
    return values


def _detection_table(analysis: Analysis) -> pd.DataFrame:
    return pd.DataFrame(
        {"file": recording.name, "channel": channel, "duration_s": recording.duration_s}
        | {"threshold_uv": events.threshold_uv, **events.passed, "events": len(events)}
        for recording in analysis.recordings
        for channel, events in recording.events.items()
    )


def _stability_table(analysis: Analysis) -> pd.DataFrame:
    rows = [
        (channel, k, ami, k in stability.peaks, k in stability.confirmed, k == len(dictionary))
        for channel, dictionary in analysis.dictionaries.items()
        if (stability := dictionary.stability)
        for k, ami in stability.ami.items()
    ]
    return pd.DataFrame(rows, columns=["channel", "k", "ami", "peak", "confirmed", "chosen"])


def _readable_agreement(table: pd.DataFrame) -> pd.DataFrame:
    readable = table[["file", "channel", "listed", "detected", "matched"]].copy()
    for name in ("recall", "precision"):
        values = table[[name, f"{name}_low", f"{name}_high"]].to_numpy()
        readable[name] = [
            None if np.isnan(value) else f"{value:.3f} ({low:.3f} to {high:.3f})"
            for value, low, high in values
        ]
    return readable


def _figures(analysis: Analysis, channel: str) -> Iterator[NamedFigure]:
    yield _detection_figure(analysis, channel)
    dictionary = analysis.dictionaries.get(channel)
    if dictionary is None:
        return
    if stability := dictionary.stability:
        yield (
            "stability",
            figures.stability(stability.ami, stability.peaks, stability.confirmed, len(dictionary)),
            "How alike repeated clusterings are. A peak is confirmed if repeated dictionaries are "
            "equivalent, and the largest confirmed k is chosen; --k takes another.",
        )
    yield _classes_figure(analysis, channel)
    histograms = analysis.histograms[analysis.histograms["channel"] == channel]
    for by, rows in histograms.groupby("by", sort=False):
        yield from _comparison_figures(analysis, channel, by, rows)


def _detection_figure(analysis: Analysis, channel: str) -> NamedFigure:
    recordings = with_channel(analysis.recordings, channel)
    first = recordings[0]
    sd_uv = np.concatenate([recording.events[channel].sd_uv for recording in recordings])
    share = np.concatenate([recording.events[channel].band_share for recording in recordings])
    grid_uv = np.linspace(0, 1.05 * sd_uv.max(initial=50), 300)
    figure = figures.detection(
        first.excerpts_uv[channel],
        first.rate_hz,
        first.events[channel].times_s,
        np.column_stack([sd_uv, share]),
        share >= least_band_share(sd_uv),
        np.column_stack([grid_uv, least_band_share(grid_uv)]),
    )
    caption = (
        f"Left: the start of {first.name}, with its events marked. Right: the signal-to-noise "
        "test, which refuses windows below the curve as artifacts."
    )
    return "detection", figure, caption


def _classes_figure(analysis: Analysis, channel: str) -> NamedFigure:
    dictionary = analysis.dictionaries[channel]
    recordings = with_channel(analysis.recordings, channel)
    shapes = np.concatenate([recording.events[channel].shapes for recording in recordings])
    classes = analysis.events.loc[analysis.events["channel"] == channel, "class"].to_numpy(int)
    spreads, titles = np.zeros_like(dictionary.prototypes), []
    for index, prototype in enumerate(dictionary.prototypes):
        members = shapes[classes == index + 1]
        if len(members):
            spreads[index] = np.sqrt(((members - prototype) ** 2).mean(axis=0))
        tag = f": {dictionary.tags[index + 1]}" if index + 1 in dictionary.tags else ""
        titles.append(f"Class {index + 1}{tag}\n{len(members):,} events")
    times_s = shape_times_s(dictionary.detector)
    caption = "The dictionary. The band is the RMS deviation of each class's events."
    return "classes", figures.classes(times_s, dictionary.prototypes, spreads, titles), caption


def _comparison_figures(
    analysis: Analysis, channel: str, by: str, histograms: pd.DataFrame
) -> Iterator[NamedFigure]:
    every_name = histograms["name"].unique().tolist()
    names = every_name[:_MOST_HISTOGRAMS]
    cut = f" The first {len(names)} of {len(every_name)}." if names != every_name else ""
    shares = histograms.pivot(index="name", columns="class", values="share").loc[names]
    outline = f" Outlines repeat {names[0]}." if len(names) > 1 else ""
    figure = figures.histograms(shares.to_numpy(), names)
    yield f"{by}-histograms", figure, f"The share of each class by {by}.{outline}{cut}"
    if len(names) > 1:
        pairs = analysis.distances.set_index(["channel", "by"]).sort_index().loc[[(channel, by)]]
        upper = pairs.pivot(index="first", columns="second", values="rms")
        upper = upper.reindex(index=names, columns=names).to_numpy()
        yield (
            f"{by}-rms",
            figures.distances(np.fmax(upper, upper.T), names),
            f"RMS distance between {by}s: near 1 for the same mixture of classes, and well above "
            f"1 for different ones.{cut}",
        )
