import json
import math
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.signal import resample
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

from mvgcnn.analyses.potentials import (
    Detector,
    Search,
    agreement,
    clustering,
    detect,
    learn_dictionary,
    load_dictionaries,
    rms_distance,
    save_dictionaries,
    simulate,
    tag_classes,
)
from mvgcnn.analyses.potentials.clustering import equivalent, mean_ami
from mvgcnn.analyses.potentials.dictionary import Stability
from mvgcnn.core import InputError

FIXTURE = Path(__file__).parents[1] / "fixtures/dictionary-v1.json"
CHANGED = (0.12, 0.14, 0.16, 0.24, 0.1, 0.24)


@pytest.fixture(scope="module")
def planted():
    return simulate(120, seed=1)


@pytest.fixture(scope="module")
def events(planted):
    return detect(planted.signals_uv[0], planted.rate_hz)


@pytest.fixture(scope="module")
def dictionary(events):
    return learn_dictionary(events)


def low_passed(window, rate_hz):
    spectrum = np.fft.rfft(window)
    spectrum[np.fft.rfftfreq(len(window), 1 / rate_hz) >= 50 - 1e-9] = 0
    return np.fft.irfft(spectrum, len(window))


def slow_peaks(signal, rate_hz, threshold_uv):
    """One window at a time, as in the paper's Figure 5. Also counts what each test leaves."""
    signal, n = signal - np.median(signal), int(0.18 * rate_hz)
    step, groups, left = n // 12, [], np.zeros(4, int)
    for start in range(0, len(signal) - n + 1, step):
        raw = signal[start : start + n]
        filtered = low_passed(raw, rate_hz)
        raised, off_centre = filtered - filtered.min(), abs(filtered.argmax() - n // 2)
        decay = math.exp(-50 * raw.std() / 1000)
        tests = [
            raised.max() > threshold_uv,
            off_centre <= step,
            raised.max() > 1.5 * max(raised[: n // 4].mean(), raised[-(n // 4) :].mean()),
            (filtered**2).sum() / (raw**2).sum() >= 0.96 * (1 - 2 * decay) / (1 - decay),
        ]
        left += np.cumprod(tests)
        if all(tests):
            groups.append((start + filtered.argmax(), off_centre))
    merged = []
    for peak, off_centre in sorted(groups):
        if not merged or peak - merged[-1][-1][1] > step:
            merged.append([])
        merged[-1].append((off_centre, peak))
    peaks = [min(group)[1] for group in merged]
    return [peak for peak in peaks if n // 2 <= peak <= len(signal) - n + n // 2], left


@pytest.mark.parametrize(("rate_hz", "threshold_uv"), [(1670, 35), (1670, 8), (1025, 20)])
def test_detector_equals_one_window_at_a_time(rate_hz, threshold_uv):
    signal = simulate(20, rate_hz=rate_hz, seed=2).signals_uv[0]
    peaks, left = slow_peaks(signal, rate_hz, threshold_uv)
    found = detect(signal, rate_hz, threshold_uv)
    assert (found.times_s * rate_hz).round().tolist() == peaks
    assert list(found.passed.values())[1:] == left.tolist()
    assert (np.diff(list(found.passed.values())) < 0).all(), "each test must refuse something"


def test_shape_is_the_low_passed_window_less_its_outer_thirds(planted, events):
    peak = round(events.times_s[5] * 1670)
    shape = resample(low_passed(planted.signals_uv[0, peak - 150 : peak + 150], 1670), 120)
    baseline = np.r_[shape[:40], shape[80:]].mean()
    np.testing.assert_allclose(events.shapes[5], shape - baseline, atol=1e-9)


def test_planted_events_are_found_and_artifacts_are_not(planted, events):
    score = agreement(events.times_s, planted.events["time_s"])
    assert score.recall >= 0.85
    assert score.precision >= 0.85
    assert len(planted.artifacts) > 15
    assert agreement(events.times_s, planted.artifacts["time_s"]).matched == 0
    assert agreement(events.times_s, planted.events["time_s"] + 0.07).recall < 0.05


def test_polarity_and_offset_do_not_matter(planted, events):
    flipped = detect(900 - planted.signals_uv[0], 1670, detector=Detector(invert=True))
    np.testing.assert_array_equal(flipped.times_s, events.times_s)
    np.testing.assert_allclose(flipped.shapes, events.shapes, atol=1e-8)


@pytest.mark.parametrize("filler", [np.nan, np.inf, 0.0])
def test_a_gap_loses_only_the_events_in_it(planted, events, filler):
    signal = planted.signals_uv[0].copy()
    signal[20 * 1670 : 80 * 1670] = filler
    found = detect(signal, 1670)
    outside = events.times_s[np.abs(events.times_s - 50) > 30.2]
    assert np.isfinite(found.shapes).all()
    assert not (np.abs(found.times_s - 50) < 30).any()
    assert agreement(found.times_s, outside).recall > 0.98
    assert agreement(found.times_s, outside).precision > 0.95


def test_noise_alone_gives_next_to_no_events():
    found = detect(np.random.default_rng(3).normal(0, 8, 60 * 1670), 1670)
    assert len(found) <= 3
    with pytest.raises(InputError, match="too few for 4 classes"):
        learn_dictionary(found)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: detect(np.ones(5000), 1670), "flat"),
        (lambda: detect(np.ones((2, 5000)), 1670), "one channel"),
        (lambda: detect(np.arange(100), 1670), "less than one window"),
        (lambda: detect(np.arange(5000), 16.8), "need over 100 Hz"),
        (lambda: detect(np.arange(5000), 1670, 0), "threshold is 0"),
        (lambda: Detector(window_s=180), "give seconds"),
        (lambda: Detector(band_hz=math.nan), "band"),
        (lambda: Search(k_min=9, k_max=4), "rising range"),
        (lambda: Search(repeats=1), "repeats is 1"),
        (lambda: rms_distance([0.2, 0.8], [0.5, 0.5]), "other than counts"),
        (lambda: rms_distance([1, 2], [1, 2, 3]), "one count per class"),
        (lambda: agreement([1.0], [math.nan]), "none missing"),
        (lambda: simulate(mixture=[1, 1]), "6 weights"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_papers_search_recovers_the_planted_classes(planted, events, dictionary):
    matches = agreement(events.times_s, planted.events["time_s"]).matches
    classes = dictionary.classify(events)
    assert list(dictionary.stability.ami) == list(range(4, 26))
    assert len(dictionary) == 6
    truth = planted.events["label"][matches >= 0]
    assert adjusted_rand_score(truth, classes[matches[matches >= 0]]) > 0.95
    assert (np.diff(np.bincount(classes)[1:]) <= 0).all()
    assert set(dictionary.stability.confirmed) < set(dictionary.stability.peaks)


def test_k_is_the_largest_confirmed_or_else_the_most_stable():
    ami = {4: 0.9, 5: 0.99, 6: 0.8, 7: 0.95, 8: 0.7, 9: 0.8}
    assert Stability(ami, (5, 7, 9), (5, 7)).best_k == 7
    assert Stability(ami, (5, 7, 9), ()).best_k == 5


def test_classifying_equals_scikit_learn_on_the_components(events, dictionary):
    pca = PCA(10, svd_solver="full").fit(events.shapes)
    twin = KMeans(6, n_init=20, random_state=0).fit(pca.transform(events.shapes))
    other = detect(simulate(60, seed=4).signals_uv[0], 1670)
    expected = twin.predict(pca.transform(other.shapes))
    assert adjusted_rand_score(expected, dictionary.classify(other)) == 1


def test_k_means_equals_scikit_learn():
    points = np.random.default_rng(5).normal(size=(400, 10)) * np.arange(1, 11) ** 2
    inertia, labels, centres = clustering._lloyd(points.T.copy(), points[:12].copy())
    twin = KMeans(12, init=points[:12], n_init=1, tol=0).fit(points)
    np.testing.assert_array_equal(labels, twin.labels_)
    np.testing.assert_allclose(centres, twin.cluster_centers_, atol=1e-9)
    assert inertia == pytest.approx(twin.inertia_)


def test_starts_are_greedy_k_means_plus_plus():
    rng = np.random.default_rng(6)
    points, draws = rng.normal(size=(200, 3)), rng.random((8, 4))
    squares = ((points[:, None] - points) ** 2).sum(axis=2)
    chosen = [int(draws[0, 0] * 200)]
    for trials in draws[1:]:
        nearest = squares[chosen].min(axis=0)
        candidates = np.searchsorted(np.cumsum(nearest) / nearest.sum(), trials)
        chosen.append(
            min(candidates, key=lambda index: squares[[*chosen, index]].min(axis=0).sum())
        )
    assert clustering._choose_start_events(points, points.T.copy(), draws).tolist() == chosen


@pytest.mark.parametrize(("count", "k"), [(20, 4), (3000, 2), (1000, 25)])
def test_ami_equals_scikit_learn(count, k):
    rng = np.random.default_rng(7)
    base = rng.integers(k, size=count)
    labelings = [
        np.where(rng.random(count) < kept, base, rng.integers(k + 1, size=count))
        for kept in (1, 0.8, 0.3)
    ]
    pairs = combinations(labelings, 2)
    expected = np.mean([adjusted_mutual_info_score(*p, average_method="max") for p in pairs])
    assert mean_ami(labelings) == pytest.approx(expected, abs=1e-9)


def test_equivalence_ignores_numbering_and_holds_both_ways():
    first = np.repeat([0, 1, 2], [200, 100, 20])
    assert equivalent(first, (first + 1) % 3, 0.9)
    grown = first.copy()
    grown[:5] = 2  # class 2 keeps all of its 20, but they are only 80 % of the new class
    assert not equivalent(first, grown, 0.9)
    assert not equivalent(grown, first, 0.9)
    assert equivalent(first, grown, 0.75)


def test_rms_by_hand():
    # K = 2, so the significances are 20 / sqrt(50) and -20 / sqrt(70); the empty class is skipped.
    expected = (20 / math.sqrt(50) + 20 / math.sqrt(70)) / 2
    assert rms_distance([30, 0, 10], [5, 0, 15]) == pytest.approx(expected)
    assert rms_distance([5, 0, 15], [30, 0, 10]) == pytest.approx(expected)
    assert math.isnan(rms_distance([0, 0], [1, 2]))


def test_rms_is_near_one_for_equal_mixtures_and_over_three_for_changed_ones(dictionary):
    def histogram(seed, **mixture):
        signal = simulate(200, seed=seed, **mixture).signals_uv[0]
        found = detect(signal, 1670, dictionary.threshold_uv)
        return np.bincount(dictionary.classify(found), minlength=7)[1:]

    controls, changed = [histogram(seed) for seed in range(10, 16)], histogram(16, mixture=CHANGED)
    assert 0.6 < np.mean([rms_distance(*pair) for pair in combinations(controls, 2)]) < 1.4
    assert min(rms_distance(control, changed) for control in controls) > 3


def test_agreement_pairs_as_many_as_can_be_paired():
    rng = np.random.default_rng(8)
    detected, listed = rng.uniform(0, 2, 70), rng.uniform(0, 2, 50)
    is_near = np.abs(listed[:, None] - detected) <= 0.015
    most = is_near[linear_sum_assignment(is_near, maximize=True)].sum()
    score = agreement(detected, listed)
    paired = np.flatnonzero(score.matches >= 0)
    assert (score.recall, score.precision) == (most / 50, most / 70)
    assert is_near[paired, score.matches[paired]].all()
    assert len(set(score.matches[paired])) == most


def test_tags_need_enrichment_and_more_than_one_example():
    classes = np.repeat([1, 2, 3, 4], [700, 250, 40, 10])
    labels = [None] * 1000
    labels[:2], labels[950:953], labels[990] = ["np"] * 2, ["np"] * 3, "np"
    labels[700:706] = ["n"] * 6
    table = tag_classes(classes, labels).set_index("class")
    assert table["rule"].to_dict() == {1: "", 2: "binomial", 3: "tenfold", 4: ""}
    assert table[table["tagged"]]["label"].to_dict() == {2: "n", 3: "np"}
    assert table.loc[3, "enrichment"] == pytest.approx(3 / (6 * 0.04))
    assert tag_classes(classes, [None] * 1000).empty


def test_a_saved_dictionary_comes_back_the_same(tmp_path, events, dictionary):
    save_dictionaries(tmp_path / "d.json", {"L6 ü": replace(dictionary, tags={2: "nCDP"})})
    loaded = load_dictionaries(tmp_path / "d.json")["L6 ü"]
    np.testing.assert_array_equal(loaded.prototypes, dictionary.prototypes)
    assert (loaded.tags, loaded.threshold_uv) == ({2: "nCDP"}, events.threshold_uv)
    with pytest.raises(InputError, match="same detector"):
        loaded.classify(replace(events, detector=Detector(window_s=0.3)))


def test_version_one_still_loads_and_suits_another_rate():
    saved = load_dictionaries(FIXTURE)["L6"]
    other = simulate(20, rate_hz=10_000, mixture=(0, 1, 0, 0, 0, 1), seed=9)
    found = detect(other.signals_uv[0], 10_000, saved.threshold_uv, saved.detector)
    matches = agreement(found.times_s, other.events["time_s"]).matches
    expected = other.events["label"].map({"medium n": "nCDP", "large np": "npCDP"})
    assert [saved.tags[number] for number in saved.classify(found)[matches]] == expected.tolist()
    assert np.median(saved.distances_uv(found).min(axis=1)) < 6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.update(format_version=2), "format version 2.*Upgrade"),
        (lambda c: c.pop("format"), "not a dictionary of potentials"),
        (lambda c: c["channels"]["L6"]["prototypes_uv"][0].pop(), "damaged"),
        (lambda c: c["channels"]["L6"]["tags"].update({"3": "x"}), "belongs to no class"),
        (lambda c: c["channels"]["L6"]["detector"].update(window_s=0), "window is 0"),
        (lambda c: c.pop("format_version"), "no format version"),
        (lambda c: c.update(channels=["L6"]), "no channel"),
        (lambda c: c["channels"].update(L6=None), "no valid `detector`"),
        (lambda c: c["channels"]["L6"].pop("tags"), "no valid `tags`"),
        (lambda c: c["channels"]["L6"]["tags"].update(first="x"), "belongs to no class"),
        (lambda c: c["channels"]["L6"].update(threshold_uv="high"), "threshold is not above 0"),
        (lambda c: c["channels"]["L6"]["detector"].update(gain=2), "`gain` is unknown"),
        (lambda c: c["channels"]["L6"]["detector"].update(band_hz=10**400), "not a number"),
    ],
)
def test_a_newer_or_damaged_dictionary_is_refused(tmp_path, change, message):
    content = json.loads(FIXTURE.read_text())
    change(content)
    (tmp_path / "d.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=rf"d\.json.*{message}"):
        load_dictionaries(tmp_path / "d.json")


def test_a_bug_of_ours_is_not_blamed_on_the_dictionary_file(monkeypatch):
    monkeypatch.setattr(Detector, "__post_init__", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        load_dictionaries(FIXTURE)
