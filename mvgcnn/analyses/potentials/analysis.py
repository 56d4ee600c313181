"""From the events of several files to classes, tags, histograms and agreement, as tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from mvgcnn.analyses.potentials.comparison import agreement, rms_distance, tag_classes
from mvgcnn.analyses.potentials.dictionary import Dictionary, Search, Stability, learn_dictionary
from mvgcnn.analyses.potentials.recordings import Detected, channel_names, with_channel
from mvgcnn.core import InputError, log, notice


@dataclass(frozen=True)
class Analysis:
    """The results as tables. Each has a column `channel`, and is empty if it was not asked for."""

    recordings: Sequence[Detected]
    dictionaries: dict[str, Dictionary]
    events: pd.DataFrame
    histograms: pd.DataFrame
    distances: pd.DataFrame
    tags: pd.DataFrame
    agreement: pd.DataFrame

    @property
    def simulated(self) -> bool:
        return any(recording.simulated for recording in self.recordings) or any(
            dictionary.simulated for dictionary in self.dictionaries.values()
        )


def analyse(
    recordings: Sequence[Detected],
    search: Search,
    saved: Mapping[str, Dictionary],
    periods: pd.DataFrame | None,
    labels: pd.DataFrame | None,
    listed: pd.DataFrame | None,
    tolerance_s: float,
) -> Analysis:
    """Classify and compare events. `periods`, `labels` and `listed` are `Annotations.placed`."""
    if saved:
        dictionaries = {channel: saved[channel] for channel in channel_names(recordings)}
    else:
        dictionaries = _learn(recordings, search)
    tables = [
        _events(recording, channel, dictionaries.get(channel))
        for recording in recordings
        for channel in recording.events
    ]
    events = pd.concat(tables, ignore_index=True)
    if periods is not None:
        events["period"] = _period_of_each(events, periods)

    tags = pd.DataFrame({"channel": []})
    if labels is not None:
        events["label"] = _label_of_each(events, labels, tolerance_s)
        tags, dictionaries = _tagged(events, labels, dictionaries)
    names = {
        (channel, number): tag
        for channel, dictionary in dictionaries.items()
        for number, tag in dictionary.tags.items()
    }
    events["tag"] = [names.get(key) for key in zip(events["channel"], events["class"], strict=True)]

    histograms = _histograms(events, recordings, periods, dictionaries)
    scores = _agreement(events, listed, tolerance_s)
    return Analysis(
        recordings, dictionaries, events, histograms, _distances(histograms), tags, scores
    )


def _learn(recordings: Sequence[Detected], search: Search) -> dict[str, Dictionary]:
    dictionaries = {}
    simulated = any(recording.simulated for recording in recordings)
    for channel in channel_names(recordings):
        parts = [recording.events[channel] for recording in with_channel(recordings, channel)]
        log.info(f"{channel}: clustering {sum(map(len, parts)):,} events")
        try:
            dictionary = learn_dictionary(parts, search)
        except InputError as error:
            notice("no_classes", f"{channel} has no classes: {error}")
            continue
        if dictionary.stability:
            _notice_doubts(channel, dictionary.stability)
        dictionaries[channel] = replace(dictionary, simulated=simulated)
    return dictionaries


def _notice_doubts(channel: str, stability: Stability) -> None:
    chosen = stability.best_k
    if not stability.confirmed:
        notice(
            "unstable_classes",
            f"no k gave equivalent dictionaries, so its {chosen} classes "
            "are only the most stable, and another seed may give others.",
            channel,
        )
    elif more_stable := [
        k for k in stability.confirmed if stability.ami[k] > stability.ami[chosen]
    ]:
        notice(
            "other_k_more_stable",
            f"k = {chosen} is the largest confirmed, but k = {max(more_stable)} is more "
            "stable. If some classes differ only in size, choose that k with --k.",
            channel,
        )


def _events(recording: Detected, channel: str, dictionary: Dictionary | None) -> pd.DataFrame:
    events = recording.events[channel]
    unclassed = np.full(len(events), np.nan)
    return pd.DataFrame(
        {
            "file": recording.name,
            "group": recording.group,
            "period": recording.name,
            "channel": channel,
            "time_s": events.times_s,
            "amplitude_uv": events.amplitudes_uv,
            "class": dictionary.classify(events) if dictionary else unclassed,
            "distance_uv": dictionary.distances_uv(events).min(axis=1) if dictionary else unclassed,
        }
    ).astype({"class": "Int64"})


def _period_of_each(events: pd.DataFrame, periods: pd.DataFrame) -> pd.Series:
    names = pd.Series(None, events.index, dtype=object)
    for row in periods.itertuples():
        is_within = events["time_s"].between(row.start_s, row.end_s, inclusive="left")
        names[is_within & (events["file"] == row.file)] = row.period
    return names


def _of_channel(events: pd.DataFrame, file: str, channel: str) -> pd.DataFrame:
    return events[(events["file"] == file) & (events["channel"] == channel)]


def _label_of_each(events: pd.DataFrame, labels: pd.DataFrame, tolerance_s: float) -> pd.Series:
    names = pd.Series(None, events.index, dtype=object)
    for (file, channel), given in labels.groupby(["file", "channel"]):
        detected = _of_channel(events, file, channel)
        matches = agreement(detected["time_s"], given["time_s"], tolerance_s).matches
        names[detected.index[matches[matches >= 0]]] = given["label"].to_numpy()[matches >= 0]
    if missed := len(labels) - names.count():
        notice(
            "labelled_events_missed",
            f"{missed} of {len(labels)} labelled events have no detection "
            f"within {tolerance_s:g} s.",
        )
    return names


def _tagged(
    events: pd.DataFrame, labels: pd.DataFrame, dictionaries: dict[str, Dictionary]
) -> tuple[pd.DataFrame, dict[str, Dictionary]]:
    """Return the evidence for the tags, and the dictionaries with the new tags in them."""
    tables, tagged = [], dict(dictionaries)
    for channel in dictionaries:
        if given := set(labels.loc[labels["channel"] == channel, "label"]):
            channel_events = events[events["channel"] == channel]
            table = tag_classes(
                channel_events["class"].astype(int), channel_events["label"].tolist()
            )
            tags = table[table["tagged"]].set_index("class")["label"].to_dict()
            for label in sorted(given - set(tags.values())):
                notice(
                    "label_fits_no_class",
                    f"no class stands out as {label}. Label more of its events.",
                    channel,
                )
            tagged[channel] = replace(dictionaries[channel], tags=tags)
            table.insert(0, "channel", channel)
            if len(table):
                tables.append(table)
    return pd.concat(tables or [pd.DataFrame({"channel": []})], ignore_index=True), tagged


def _histograms(
    events: pd.DataFrame,
    recordings: Sequence[Detected],
    periods: pd.DataFrame | None,
    dictionaries: dict[str, Dictionary],
) -> pd.DataFrame:
    rows = []
    for channel, dictionary in dictionaries.items():
        channel_events = events[events["channel"] == channel]
        files = {file.name: file.group for file in with_channel(recordings, channel)}
        divisions = {"period": list(files)}
        if periods is not None:
            divisions["period"] = list(periods["period"][periods["file"].isin(files)].unique())
        if len(groups := list(dict.fromkeys(files.values()))) > 1:
            divisions["group"] = groups
        for by, names in divisions.items():
            for name in names:
                classes = channel_events.loc[channel_events[by] == name, "class"].to_numpy(int)
                counts = np.bincount(classes - 1, minlength=len(dictionary))
                shares = counts / (counts.sum() or np.nan)
                for index, count in enumerate(counts):
                    rows.append((channel, by, name, index + 1, count, shares[index]))
    return pd.DataFrame(rows, columns=["channel", "by", "name", "class", "events", "share"])


def _distances(histograms: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (channel, by), compared in histograms.groupby(["channel", "by"], sort=False):
        counts = dict(list(compared.groupby("name", sort=False)["events"]))
        for first, second in combinations(counts, 2):
            rows.append((channel, by, first, second, rms_distance(counts[first], counts[second])))
    return pd.DataFrame(rows, columns=["channel", "by", "first", "second", "rms"])


def _agreement(
    events: pd.DataFrame, listed: pd.DataFrame | None, tolerance_s: float
) -> pd.DataFrame:
    if listed is None:
        return pd.DataFrame({"channel": []})
    rows = []
    for (file, channel), given in listed.groupby(["file", "channel"], sort=False):
        detected_s = _of_channel(events, file, channel)["time_s"]
        score = agreement(detected_s, given["time_s"], tolerance_s)
        row = {"file": file, "channel": channel, "listed": len(given), "detected": score.detected}
        row |= {"matched": score.matched}
        for name, total in (("recall", len(given)), ("precision", score.detected)):
            row[name] = getattr(score, name)
            row[f"{name}_low"], row[f"{name}_high"] = _wilson_interval(score.matched, total)
        rows.append(row)
    return pd.DataFrame(rows)


def _wilson_interval(count: int, total: int) -> tuple[float, float]:
    return binomtest(count, total).proportion_ci(method="wilson") if total else (np.nan, np.nan)
