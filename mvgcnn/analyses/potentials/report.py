"""The page and the figures of an analysis of cord dorsum potentials."""

import math
import re
import textwrap
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mvgcnn.analyses.potentials.analysis import Analysis
from mvgcnn.analyses.potentials.detection import min_band_share, shape_times_s
from mvgcnn.analyses.potentials.dictionary import save_dictionaries
from mvgcnn.analyses.potentials.recordings import channel_names, with_channel
from mvgcnn.analyses.report import Report
from mvgcnn.core import track
from mvgcnn.report import COLOURS, GREY, mark_simulated, plain, styled

_MAX_HISTOGRAMS = 24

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
    channels = channel_names(analysis.recordings)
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
        "Channels": len(channel_names(analysis.recordings)),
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
            _plot_stability(stability.ami, stability.peaks, stability.confirmed, len(dictionary)),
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
    figure = _plot_detection(
        first.excerpts_uv[channel],
        first.rate_hz,
        first.events[channel].times_s,
        np.column_stack([sd_uv, share]),
        share >= min_band_share(sd_uv),
        np.column_stack([grid_uv, min_band_share(grid_uv)]),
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
    return "classes", _plot_classes(times_s, dictionary.prototypes, spreads, titles), caption


def _comparison_figures(
    analysis: Analysis, channel: str, by: str, histograms: pd.DataFrame
) -> Iterator[NamedFigure]:
    every_name = histograms["name"].unique().tolist()
    names = every_name[:_MAX_HISTOGRAMS]
    cut = f" The first {len(names)} of {len(every_name)}." if names != every_name else ""
    shares = histograms.pivot(index="name", columns="class", values="share").loc[names]
    outline = f" Outlines repeat {names[0]}." if len(names) > 1 else ""
    figure = _plot_histograms(shares.to_numpy(), names)
    yield f"{by}-histograms", figure, f"The share of each class by {by}.{outline}{cut}"
    if len(names) > 1:
        pairs = analysis.distances.set_index(["channel", "by"]).sort_index().loc[[(channel, by)]]
        upper = pairs.pivot(index="first", columns="second", values="rms")
        upper = upper.reindex(index=names, columns=names).to_numpy()
        yield (
            f"{by}-rms",
            _plot_distances(np.fmax(upper, upper.T), names),
            f"RMS distance between {by}s: near 1 for the same mixture of classes, and well above "
            f"1 for different ones.{cut}",
        )


_BLUE, _RED, _GREEN = COLOURS[:3]


@styled
def _plot_detection(
    excerpt_uv: np.ndarray,
    rate_hz: float,
    events_s: np.ndarray,
    candidates: np.ndarray,
    is_accepted: np.ndarray,
    curve: np.ndarray,
) -> Figure:
    """Draw the start of a recording, and the signal-to-noise test.

    `candidates` and `curve` are (point, 2): a window's SD, and the share of its energy in the band.
    """
    figure = Figure(figsize=(9, 2.9))
    trace, test = figure.subplots(1, 2, width_ratios=[2.1, 1], gridspec_kw={"wspace": 0.06})
    times_s = np.arange(len(excerpt_uv)) / rate_hz
    trace.plot(times_s, excerpt_uv, color="#555555", linewidth=0.5)
    if np.isfinite(excerpt_uv).any():  # one artifact must not flatten the potentials
        low, high = np.nanpercentile(excerpt_uv, [0.5, 99.5])
        margin = 0.4 * (high - low) or 1
        trace.set_ylim(low - margin, high + margin)
    marked = events_s[events_s <= times_s[-1]]
    near_top = np.full(len(marked), 0.97)
    trace.plot(marked, near_top, "v", color=_BLUE, transform=trace.get_xaxis_transform())
    trace.set(xlabel="Time (s)", ylabel="Potential (µV)", xlim=(0, len(excerpt_uv) / rate_hz))
    for chosen, colour, name in ((is_accepted, _BLUE, "Accepted"), (~is_accepted, _RED, "Refused")):
        test.plot(*candidates[chosen].T, ".", color=colour, ms=2, label=name, rasterized=True)
    test.plot(*curve.T, color="black", linewidth=1)
    test.set(xlabel="SD of the window (µV)", ylabel="Share of energy in the band", ylim=(0, 1.02))
    test.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, markerscale=4)
    return figure


@styled
def _plot_stability(
    ami: Mapping[int, float], peaks: Collection[int], confirmed: Collection[int], chosen: int
) -> Figure:
    figure = Figure(figsize=(6.5, 2.8))
    axes = figure.subplots()
    axes.plot(list(ami), list(ami.values()), ".-", color=GREY)
    axes.axvline(chosen, color=_GREEN, linestyle=":", label=f"Chosen: k = {chosen}")
    others = [k for k in peaks if k not in confirmed]
    for ks, face, name in ((confirmed, _BLUE, "Confirmed peak"), (others, "white", "Other peak")):
        if ks:
            axes.plot(list(ks), [ami[k] for k in ks], "o", color=_BLUE, mfc=face, label=name)
    axes.set(xlabel="Number of classes, k", ylabel="Mean AMI")
    axes.set_xticks(list(ami)[:: math.ceil(len(ami) / 12)])
    figure.legend(loc="outside right upper")
    return figure


@styled
def _plot_classes(
    times_s: np.ndarray, prototypes_uv: np.ndarray, spreads_uv: np.ndarray, titles: Sequence[str]
) -> Figure:
    """Draw each prototype with its spread. `prototypes_uv` and `spreads_uv` are (class, point)."""
    figure, panels = _panels(len(titles), 6, (1.45, 1.7), "From the peak (ms)", "Potential (µV)")
    for axes, mean, spread, title in zip(panels, prototypes_uv, spreads_uv, titles, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.fill_between(times_s * 1000, mean - spread, mean + spread, alpha=0.25, linewidth=0)
        axes.plot(times_s * 1000, mean)
        axes.set_title(_wrapped(title, 20), fontsize=9)
    return figure


@styled
def _plot_histograms(shares: np.ndarray, names: Sequence[str]) -> Figure:
    """Draw `shares` (period, class). The outline of the first period is drawn over the others."""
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
def _plot_distances(rms: np.ndarray, names: Sequence[str]) -> Figure:
    """Draw the distances `rms` (period, period), which are NaN where there is nothing to show."""
    side = 1.8 + 0.42 * len(names)
    figure = Figure(figsize=(side + 1.3, side))
    axes = figure.subplots()
    top = np.nanmax(rms, initial=6)
    figure.colorbar(axes.imshow(rms, cmap="Blues", vmin=0, vmax=top), label="RMS", shrink=0.8)
    for (row, column), value in np.ndenumerate(rms):
        text = "\N{EN DASH}" if np.isnan(value) else f"{value:.{1 if value >= 10 else 2}f}"
        colour = "white" if value > 0.6 * top else "black"
        axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)
    labels = [plain(name if len(name) <= 22 else f"…{name[-21:]}") for name in names]
    axes.set_xticks(range(len(names)), labels, rotation=40, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(names)), labels)
    axes.spines[:].set_visible(False)
    return figure


def _panels(
    count: int, most_columns: int, inches: tuple[float, float], x_label: str, y_label: str
) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / most_columns)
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
