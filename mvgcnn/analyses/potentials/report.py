"""The tables, the page and the figures of an analysis of cord dorsum potentials."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mvgcnn.analyses.potentials.analysis import Analysis
from mvgcnn.analyses.potentials.detection import min_band_share, shape_times_s
from mvgcnn.analyses.potentials.dictionary import Stability, save_dictionaries
from mvgcnn.analyses.potentials.recordings import RecordingEvents, channel_names, recordings_with
from mvgcnn.analyses.report import Report, short_label
from mvgcnn.core import track
from mvgcnn.report import COLOURS, GREY, plain, styled

_MAX_HISTOGRAMS = 24
_BLUE, _RED, _GREEN = COLOURS[:3]


def write_results(report: Report, analysis: Analysis) -> None:
    """Save the tables and the dictionaries, and fill the page."""
    detection = _detection_table(analysis)
    tables = {
        "detection": detection,
        "stability": _stability_table(analysis),
        "histograms": analysis.histograms,
        "rms": analysis.distances,
        "tags": analysis.tags,
        "agreement": analysis.agreement,
    }
    not_empty = {name: table for name, table in tables.items() if len(table)}
    report.simulated = analysis.simulated
    report.save_tables(results=analysis.events, **not_empty)
    if analysis.dictionaries:
        save_dictionaries(report.folder / "dictionary.json", analysis.dictionaries)

    report.headline(headline(analysis))
    report.heading("Detection")
    report.table(
        detection.rename(columns={"threshold_uv": "threshold (µV)", "duration_s": "seconds"}),
        "The windows left after each of the four tests, in turn. Neighbouring windows see the "
        "same peak, and merge into one event.",
    )
    if len(analysis.agreement):
        report.table(_readable_agreement(analysis.agreement), "With 95 % Wilson intervals.")
    for number, channel in enumerate(track(channel_names(analysis.recordings), "Figures"), 1):
        report.heading(channel)
        stem = f"{number:02d}-{re.sub(r'[^A-Za-z0-9]+', '_', channel)[:40]}"
        for name, figure, caption in _channel_figures(analysis, channel):
            report.add_figure(figure, f"{stem}-{name}", caption)
        tags = analysis.tags[analysis.tags["channel"] == channel].drop(columns="channel")
        if len(tags):
            report.table(
                tags.assign(tagged=tags["tagged"].map({True: "yes", False: "no"})),
                "Labelled events in each class, against the number that chance would put there.",
            )


def headline(analysis: Analysis) -> dict[str, object]:
    """Return the few values that open the page, and that the command prints."""
    values: dict[str, object] = {
        "Files": len(analysis.recordings),
        "Channels": len(channel_names(analysis.recordings)),
        "Events": len(analysis.events),
    }
    sizes = sorted({len(dictionary) for dictionary in analysis.dictionaries.values()})
    if sizes:
        values["Classes"] = sizes[0] if len(sizes) == 1 else f"{sizes[0]} to {sizes[-1]}"
    if len(analysis.agreement):
        total = analysis.agreement[["matched", "listed", "detected"]].sum()
        values["Recall"] = total["matched"] / total["listed"]
        values["Precision"] = total["matched"] / (total["detected"] or np.nan)
    return values


def _detection_table(analysis: Analysis) -> pd.DataFrame:
    return pd.DataFrame(
        {"file": recording.source.name, "channel": channel, "duration_s": recording.duration_s}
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


def _channel_figures(analysis: Analysis, channel: str) -> Iterator[tuple[str, Figure, str]]:
    """Yield the name, the figure and the caption of each figure of a channel."""
    recordings = recordings_with(analysis.recordings, channel)
    caption = (
        f"Left: the start of {recordings[0].source.name}, with its events marked. Right: the "
        "signal-to-noise test, which refuses windows below the curve as artifacts."
    )
    yield "detection", _plot_detection(recordings, channel), caption
    dictionary = analysis.dictionaries.get(channel)
    if dictionary is None:
        return
    if dictionary.stability:
        caption = (
            "How alike repeated clusterings are. A peak is confirmed if repeated dictionaries are "
            "equivalent, and the largest confirmed k is chosen; --k takes another."
        )
        yield "stability", _plot_stability(dictionary.stability), caption
    caption = "The dictionary. The band is the RMS deviation of each class's events."
    yield "classes", _plot_classes(analysis, channel), caption

    histograms = analysis.histograms[analysis.histograms["channel"] == channel]
    distances = analysis.distances[analysis.distances["channel"] == channel]
    for by, rows in histograms.groupby("by", sort=False):
        all_names = rows["name"].unique().tolist()
        names = all_names[:_MAX_HISTOGRAMS]
        limit_note = f" The first {len(names)} of {len(all_names)}." if names != all_names else ""
        outline_note = f" Outlines repeat {names[0]}." if len(names) > 1 else ""
        caption = f"The share of each class by {by}.{outline_note}{limit_note}"
        yield f"{by}-histograms", _plot_histograms(rows, names), caption
        if len(names) > 1:
            caption = (
                f"RMS distance between {by}s: near 1 for the same mixture of classes, and well "
                f"above 1 for different ones.{limit_note}"
            )
            yield f"{by}-rms", _plot_distances(distances[distances["by"] == by], names), caption


@styled
def _plot_detection(recordings: Sequence[RecordingEvents], channel: str) -> Figure:
    """Draw the start of the first recording, and the signal-to-noise test of all of them."""
    figure = Figure(figsize=(9, 2.9))
    trace, test = figure.subplots(1, 2, width_ratios=[2.1, 1], gridspec_kw={"wspace": 0.06})
    _draw_excerpt(trace, recordings[0], channel)
    sd_uv = np.concatenate([recording.events[channel].sd_uv for recording in recordings])
    share = np.concatenate([recording.events[channel].band_share for recording in recordings])
    is_accepted = share >= min_band_share(sd_uv)
    for chosen, colour, name in ((is_accepted, _BLUE, "Accepted"), (~is_accepted, _RED, "Refused")):
        test.plot(sd_uv[chosen], share[chosen], ".", c=colour, ms=2, label=name, rasterized=True)
    grid_uv = np.linspace(0, 1.05 * sd_uv.max(initial=50), 300)
    test.plot(grid_uv, min_band_share(grid_uv), color="black", linewidth=1)
    test.set(xlabel="SD of the window (µV)", ylabel="Share of energy in the band", ylim=(0, 1.02))
    test.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, markerscale=4)
    return figure


def _draw_excerpt(axes: Axes, recording: RecordingEvents, channel: str) -> None:
    excerpt_uv = recording.excerpts_uv[channel]
    times_s = np.arange(len(excerpt_uv)) / recording.rate_hz
    axes.plot(times_s, excerpt_uv, color="#555555", linewidth=0.5)
    if np.isfinite(excerpt_uv).any():  # one artifact must not flatten the potentials
        low, high = np.nanpercentile(excerpt_uv, [0.5, 99.5])
        margin = 0.4 * (high - low) or 1
        axes.set_ylim(low - margin, high + margin)
    events_s = recording.events[channel].times_s
    marked_s = events_s[events_s <= times_s[-1]]
    near_top = np.full(len(marked_s), 0.97)
    axes.plot(marked_s, near_top, "v", color=_BLUE, transform=axes.get_xaxis_transform())
    axes.set(xlabel="Time (s)", ylabel="Potential (µV)", xlim=(0, len(times_s) / recording.rate_hz))


@styled
def _plot_stability(stability: Stability) -> Figure:
    figure = Figure(figsize=(6.5, 2.8))
    axes = figure.subplots()
    ami = stability.ami
    axes.plot(list(ami), list(ami.values()), ".-", color=GREY)
    axes.axvline(stability.best_k, c=_GREEN, ls=":", label=f"Chosen: k = {stability.best_k}")
    confirmed = list(stability.confirmed)
    others = [k for k in stability.peaks if k not in confirmed]
    kinds = [(confirmed, _BLUE, "Confirmed peak"), (others, "white", "Other peak")]
    for peaks, fill, name in kinds:
        if peaks:
            axes.plot(peaks, [ami[k] for k in peaks], "o", color=_BLUE, mfc=fill, label=name)
    axes.set(xlabel="Number of classes, k", ylabel="Mean AMI")
    axes.set_xticks(list(ami)[:: math.ceil(len(ami) / 12)])
    figure.legend(loc="outside right upper")
    return figure


@styled
def _plot_classes(analysis: Analysis, channel: str) -> Figure:
    """Draw each prototype, with the RMS deviation of its class's events as a band."""
    dictionary = analysis.dictionaries[channel]
    recordings = recordings_with(analysis.recordings, channel)
    shapes = np.concatenate([recording.events[channel].shapes for recording in recordings])
    classes = analysis.events.loc[analysis.events["channel"] == channel, "class"].to_numpy(int)
    times_ms = shape_times_s(dictionary.detector) * 1000
    figure, panels = _panels(
        len(dictionary), 6, (1.45, 1.7), "From the peak (ms)", "Potential (µV)"
    )
    for number, (axes, prototype) in enumerate(zip(panels, dictionary.prototypes, strict=True), 1):
        members = shapes[classes == number]
        spread = np.sqrt(((members - prototype) ** 2).mean(axis=0)) if len(members) else 0
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.fill_between(times_ms, prototype - spread, prototype + spread, alpha=0.25, linewidth=0)
        axes.plot(times_ms, prototype)
        tag = f": {dictionary.tags[number]}" if number in dictionary.tags else ""
        axes.set_title(_wrapped(f"Class {number}{tag}\n{len(members):,} events", 20), fontsize=9)
    return figure


@styled
def _plot_histograms(histograms: pd.DataFrame, names: list[str]) -> Figure:
    """Draw the named histograms. The outline of the first is drawn over the others."""
    shares = histograms.pivot(index="name", columns="class", values="share").loc[names].to_numpy()
    figure, panels = _panels(len(names), 3, (2.9, 1.9), "Class", "Share of events")
    numbers = np.arange(1, shares.shape[1] + 1)
    for index, axes in enumerate(panels):
        axes.bar(numbers, shares[index], color=COLOURS[5])
        if index:
            axes.bar(numbers, shares[0], fill=False, linewidth=0.8)
        axes.set_title(_wrapped(names[index], 36), fontsize=9)
        axes.set_xticks(numbers[:: math.ceil(len(numbers) / 12)])
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return figure


@styled
def _plot_distances(distances: pd.DataFrame, names: list[str]) -> Figure:
    """Draw the distances between the named histograms as a matrix, with a dash for NaN."""
    triangle = distances.pivot(index="first", columns="second", values="rms")
    triangle = triangle.reindex(index=names, columns=names).to_numpy()
    rms = np.fmax(triangle, triangle.T)
    side = 1.8 + 0.42 * len(names)
    figure = Figure(figsize=(side + 1.3, side))
    axes = figure.subplots()
    top = np.nanmax(rms, initial=6)
    figure.colorbar(axes.imshow(rms, cmap="Blues", vmin=0, vmax=top), label="RMS", shrink=0.8)
    for (row, column), value in np.ndenumerate(rms):
        decimals = 1 if value >= 10 else 2
        text = "\N{EN DASH}" if np.isnan(value) else f"{value:.{decimals}f}"
        colour = "white" if value > 0.6 * top else "black"
        axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)
    labels = [short_label(name, 22) for name in names]
    axes.set_xticks(range(len(names)), labels, rotation=40, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(names)), labels)
    axes.spines[:].set_visible(False)
    return figure


def _panels(
    count: int, max_columns: int, inches: tuple[float, float], x_label: str, y_label: str
) -> tuple[Figure, list[Axes]]:
    """Make a figure of `count` panels with one y scale. `inches` is a panel's width and height."""
    rows = math.ceil(count / max_columns)
    columns = math.ceil(count / rows)
    figure = Figure(figsize=(0.5 + inches[0] * columns, 0.6 + inches[1] * rows))
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for axes in grid.flat[count:]:
        axes.remove()
    panels = list(grid.flat[:count])
    for axes in panels[-columns:]:
        axes.set_xlabel(x_label)
    for axes in grid[:, 0]:
        axes.set_ylabel(y_label)
    return figure, panels


def _wrapped(text: str, width: int) -> str:
    lines = (textwrap.fill(line, width, max_lines=3) for line in text.splitlines())
    return plain("\n".join(lines))
