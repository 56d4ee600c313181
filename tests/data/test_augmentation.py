from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import signal

import mvgcnn
from mvgcnn.data import AugmentSettings
from mvgcnn.data.augmentation import Changes, apply_changes, draw_changes
from mvgcnn.training.config import compose_config, settings_from
from tests.builders import noise, write_cohort

RIG = settings_from(compose_config(["augment=rig"])).augment


def change(trace, sd=1.0, **given):
    """One epoch of two regions with the same trace."""
    usual = dict.fromkeys(["old_decay", "new_decay", "noise", "aliasing", "shift"], 0.0)
    usual |= {"rate": 1.0, "gain": 1.0, "is_dropped": [False, False]}
    changes = Changes(**{name: np.array([value]) for name, value in (usual | given).items()})
    windows, sds = np.tile(trace, (1, 2, 1)), np.full((1, 2), sd)
    return apply_changes(windows, sds, changes, np.random.default_rng(0))[0]


def tone(cycles_a_frame):
    return np.cos(2 * np.pi * cycles_a_frame * np.arange(401))


def test_each_change_equals_its_plain_form():
    trace = noise(400)
    np.testing.assert_allclose(change(trace)[0], trace, atol=1e-5)
    np.testing.assert_allclose(change(trace, gain=3.0)[0], 3 * trace, atol=1e-5)
    np.testing.assert_allclose(change(trace, shift=7.0)[0, 7:], trace[:-7], atol=1e-5)
    kept = np.exp(-1 / 5)
    slower = signal.lfilter([1 - kept], [1, -kept], trace)
    np.testing.assert_allclose(change(trace, new_decay=5.0)[0, 80:], slower[80:], atol=1e-5)
    np.testing.assert_allclose(change(slower, old_decay=5.0)[0, 1:], trace[1:], atol=1e-4)


def test_noise_follows_the_size_of_the_recording():
    trace = 1e-4 * noise(4000)
    added = change(trace, sd=1e-4, noise=0.5) - trace
    np.testing.assert_allclose(added.std(axis=1), 0.5e-4, rtol=0.05)
    assert abs(np.corrcoef(added)[0, 1]) < 0.05
    kept, dropped = change(trace, sd=1e-4, is_dropped=[False, True])
    assert np.allclose(kept, trace, atol=1e-9) and abs(np.corrcoef(dropped, trace)[0, 1]) < 0.05


def test_a_lower_rate_loses_fast_waves_or_folds_them():
    both, middle = tone(0.1) + tone(0.45), slice(50, -50)
    np.testing.assert_allclose(change(both, rate=0.6)[0, middle], tone(0.1)[middle], atol=0.03)
    frequency, power = signal.periodogram(change(tone(0.45), rate=0.6, aliasing=1.0)[0])
    assert frequency[power.argmax()] == pytest.approx(0.15, abs=0.005)


def test_every_change_is_drawn_within_its_limit_and_the_only_region_stays():
    drawn = draw_changes(RIG, (5000, 4, 100), np.random.default_rng(0))
    for values, low, high in (
        (drawn.noise, 0, RIG.noise),
        (drawn.rate, RIG.lowest_rate, 1),
        (drawn.gain, 1 / RIG.gain, RIG.gain),
        (drawn.shift, -100 * RIG.shift, 100 * RIG.shift),
        (drawn.new_decay, 0, RIG.slower),
    ):
        np.testing.assert_allclose([values.min(), values.max()], [low, high], rtol=0.05)
    assert drawn.is_dropped.any() and (drawn.new_decay < drawn.old_decay).any()
    always = replace(RIG, chance=1, dropout=1)
    assert not draw_changes(always, (50, 1, 100), np.random.default_rng(0)).is_dropped.any()


def test_the_defaults_change_nothing():
    windows, random = noise(50, 2, 30), np.random.default_rng(0)
    drawn = draw_changes(AugmentSettings(name="rig", share=1, chance=1), windows.shape, random)
    np.testing.assert_allclose(
        apply_changes(windows, np.ones((50, 2)), drawn, random), windows, atol=1e-5
    )


def test_a_loop_of_ones_own_gets_changed_training_epochs_only(tmp_path):
    def stacks(data, part, seed=0):
        torch.manual_seed(seed)
        loader = getattr(data, f"{part}_dataloader")()
        return torch.stack([loader.dataset[at][0] for at in range(24)])

    cohort = write_cohort(tmp_path)
    plain, rig = (mvgcnn.data_module([*cohort, f"augment={name}"]) for name in ("none", "rig"))
    assert all(torch.equal(stacks(plain, part), stacks(rig, part)) for part in ("val", "test"))
    assert torch.equal(stacks(rig, "train"), stacks(rig, "train"))
    for other in (stacks(plain, "train"), stacks(rig, "train", seed=1)):
        assert (other != stacks(rig, "train")).flatten(1).any(dim=1).sum() > 12
