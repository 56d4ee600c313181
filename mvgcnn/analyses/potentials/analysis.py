"""Classifying and tagging the events of several files, and comparing their periods, as tables."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from mvgcnn.analyses.potentials.comparison import agreement, rms_distance, tag_classes
from mvgcnn.analyses.potentials.dictionary import Dictionary, Search, Stability, learn_dictionary
from mvgcnn.analyses.potentials.recordings import RecordingEvents, channel_names, recordings_with
from mvgcnn.core import InputError, log, notice


class Analysis:
    """The classified and compared events. The user's three tables come from `Annotations.match`.

    The results are the tables `events`, `histograms`, `distances`, `tags` and `agreement`. Each has
    a column `channel`, and is empty if it was not asked for.
    """

    def __init__(
        self,
        recordings: Sequence[RecordingEvents],
        dictionaries: dict[str, Dictionary],
        *,
        tolerance_s: float,
        periods: pd.DataFrame | None = None,
        labels: pd.DataFrame | None = None,
        listed: pd.DataFrame | None = None,
    ) -> None:
        self.recordings = recordings
        self.dictionaries = dict(dictionaries)
        tables = [
            _events_table(recording, channel, dictionaries.get(channel))
            for recording in recordings
            for channel in recording.events
        ]
        self.events = pd.concat(tables, ignore_index=True)
        if periods is not None:
            self.events["period"] = _period_of_each(self.events, periods)

        self.tags = self.agreement = pd.DataFrame({"channel": []})
        if labels is not None:
            self.events["label"] = _label_of_each(self.events, labels, tolerance_s)
            self._tag_dictionaries(labels)
        self.events["tag"] = [
            self.dictionaries[channel].tags.get(number) if channel in dictionaries else None
            for channel, number in zip(self.events["channel"], self.events["class"], strict=True)
        ]
        if listed is not None:
            self.agreement = _agreement_table(self.events, listed, tolerance_s)
        self.histograms = self._count_classes(periods)
        self.distances = _distances(self.histograms)

    @property
    def simulated(self) -> bool:
        """Whether a recording, or what a dictionary was learnt from, is simulated."""
        is_learnt_from_simulation = any(learnt.simulated for learnt in self.dictionaries.values())
        return is_learnt_from_simulation or any(file.simulated for file in self.recordings)

    def _tag_dictionaries(self, labels: pd.DataFrame) -> None:
        """Put new tags into the dictionaries, and the evidence for them into `tags`."""
        tables = []
        for channel, dictionary in self.dictionaries.items():
            label_names = set(labels.loc[labels["channel"] == channel, "label"])
            if not label_names:
                continue
            rows = self.events[self.events["channel"] == channel]
            table = tag_classes(rows["class"].astype(int), rows["label"].tolist())
            tags = table[table["tagged"]].set_index("class")["label"].to_dict()
            for label in sorted(label_names - set(tags.values())):
                sentence = f"no class stands out as {label}. Label more of its events."
                notice("label_fits_no_class", sentence, channel)
            self.dictionaries[channel] = replace(dictionary, tags=tags)
            table.insert(0, "channel", channel)
            if len(table):
                tables.append(table)
        self.tags = pd.concat(tables or [self.tags], ignore_index=True)

    def _count_classes(self, periods: pd.DataFrame | None) -> pd.DataFrame:
        """Count each class's events in each period, and in each group if there are several."""
        rows = []
        for channel, dictionary in self.dictionaries.items():
            events = self.events[self.events["channel"] == channel]
            sources = [recording.source for recording in recordings_with(self.recordings, channel)]
            period_names = [source.name for source in sources]
            if periods is not None:
                period_names = list(periods["period"][periods["file"].isin(period_names)].unique())
            subsets = [("period", name) for name in period_names]
            groups = dict.fromkeys(source.group for source in sources)
            if len(groups) > 1:
                subsets += [("group", name) for name in groups]
            for column, name in subsets:
                classes = events.loc[events[column] == name, "class"].to_numpy(int)
                counts = np.bincount(classes - 1, minlength=len(dictionary))
                shares = counts / (counts.sum() or np.nan)
                for index, count in enumerate(counts):
                    rows.append((channel, column, name, index + 1, count, shares[index]))
        return pd.DataFrame(rows, columns=["channel", "by", "name", "class", "events", "share"])


def learn_dictionaries(
    recordings: Sequence[RecordingEvents], search: Search
) -> dict[str, Dictionary]:
    """Learn each channel's dictionary from all recordings. One with too few events gets none."""
    dictionaries = {}
    simulated = any(recording.simulated for recording in recordings)
    for channel in channel_names(recordings):
        events = [recording.events[channel] for recording in recordings_with(recordings, channel)]
        log.info(f"{channel}: clustering {sum(map(len, events)):,} events")
        try:
            dictionary = learn_dictionary(events, search)
        except InputError as error:
            notice("no_classes", f"has no classes. {error}", channel)
            continue
        if dictionary.stability:
            _notice_doubtful_k(channel, dictionary.stability)
        dictionaries[channel] = replace(dictionary, simulated=simulated)
    return dictionaries


def _notice_doubtful_k(channel: str, stability: Stability) -> None:
    chosen = stability.best_k
    more_stable = [k for k in stability.confirmed if stability.ami[k] > stability.ami[chosen]]
    if not stability.confirmed:
        doubt = f"its {chosen} classes are only the most stable, and another seed may give others"
        notice("unstable_classes", f"no k gave equivalent dictionaries, so {doubt}.", channel)
    elif more_stable:
        doubt = f"k = {chosen} is the largest confirmed, but k = {max(more_stable)} is more stable."
        remedy = "If some classes differ only in size, choose that k with --k."
        notice("other_k_more_stable", f"{doubt} {remedy}", channel)


def _events_table(
    recording: RecordingEvents, channel: str, dictionary: Dictionary | None
) -> pd.DataFrame:
    """Return the rows of results.csv for one channel of one file. The file is their period."""
    events = recording.events[channel]
    classes = distances_uv = np.full(len(events), np.nan)
    if dictionary:
        classes = dictionary.classify(events)
        distances_uv = dictionary.distances_uv(events).min(axis=1)
    columns = {
        "file": recording.source.name,
        "group": recording.source.group,
        "period": recording.source.name,
        "channel": channel,
        "time_s": events.times_s,
        "amplitude_uv": events.amplitudes_uv,
        "class": classes,
        "distance_uv": distances_uv,
    }
    return pd.DataFrame(columns).astype({"class": "Int64"})


def _period_of_each(events: pd.DataFrame, periods: pd.DataFrame) -> pd.Series:
    names = pd.Series(None, events.index, dtype=object)
    for row in periods.itertuples():
        is_within = events["time_s"].between(row.start_s, row.end_s, inclusive="left")
        names[is_within & (events["file"] == row.file)] = row.period
    return names


def _times_in(events: pd.DataFrame, file: str, channel: str) -> pd.Series:
    return events.loc[(events["file"] == file) & (events["channel"] == channel), "time_s"]


def _label_of_each(events: pd.DataFrame, labels: pd.DataFrame, tolerance_s: float) -> pd.Series:
    """Give each detected event the label of the labelled event that it matches, if any."""
    names = pd.Series(None, events.index, dtype=object)
    for (file, channel), labelled in labels.groupby(["file", "channel"]):
        detected_s = _times_in(events, file, channel)
        matches = agreement(detected_s, labelled["time_s"], tolerance_s).matches
        is_matched = matches >= 0
        names[detected_s.index[matches[is_matched]]] = labelled["label"].to_numpy()[is_matched]
    missed = len(labels) - names.count()
    if missed:
        counts = f"{missed} of {len(labels)} labelled events"
        notice("labelled_events_missed", f"{counts} have no detection within {tolerance_s:g} s.")
    return names


def _distances(histograms: pd.DataFrame) -> pd.DataFrame:
    """Return the RMS distance between the histograms of each pair of periods, or of groups."""
    rows = []
    for (channel, by), compared in histograms.groupby(["channel", "by"], sort=False):
        counts = dict(list(compared.groupby("name", sort=False)["events"]))
        for first, second in combinations(counts, 2):
            rows.append((channel, by, first, second, rms_distance(counts[first], counts[second])))
    return pd.DataFrame(rows, columns=["channel", "by", "first", "second", "rms"])


def _agreement_table(
    events: pd.DataFrame, listed: pd.DataFrame, tolerance_s: float
) -> pd.DataFrame:
    """Return the recall and precision of each file and channel that has listed events."""
    rows = []
    for (file, channel), true_s in listed.groupby(["file", "channel"], sort=False)["time_s"]:
        score = agreement(_times_in(events, file, channel), true_s, tolerance_s)
        row = {"file": file, "channel": channel, "listed": len(true_s)}
        row.update(detected=score.detected, matched=score.matched)
        for name, total in (("recall", len(true_s)), ("precision", score.detected)):
            row[name] = getattr(score, name)
            row[f"{name}_low"], row[f"{name}_high"] = _wilson_interval(score.matched, total)
        rows.append(row)
    return pd.DataFrame(rows)


def _wilson_interval(count: int, total: int) -> tuple[float, float]:
    return binomtest(count, total).proportion_ci(method="wilson") if total else (np.nan, np.nan)
