"""Hypnograms, and what is computed from them.

The functions here take a table with one row an epoch, in time order, and the columns subject,
recording, onset_s and duration_s, together with one label for each row.
"""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.sleep.agreement import (
        accuracy_and_kappa,
        agreement_by_subject,
        bootstrap_over_subjects,
        calibration,
        confusion_matrix,
        measure_agreement,
    )
    from mvgcnn.sleep.blind_check import (
        TRAINED_ON,
        is_trained_on,
        judge_blind_labels,
        with_blind_states,
    )
    from mvgcnn.sleep.bouts import follows_on, recorded_time_s
    from mvgcnn.sleep.figures import confusion_figure, hours_figure, phases_figure, spectra_figure
    from mvgcnn.sleep.hypnogram import LOW_CONFIDENCE, Hypnogram, RecordingInfo, check_smoothing
    from mvgcnn.sleep.phases import Lights, Moment, read_lights, read_start, with_clock
    from mvgcnn.sleep.plausibility import implausible_sleep
    from mvgcnn.sleep.smoothing import (
        PAPER_GAMMA,
        Transitions,
        paper_transitions,
        undo_focal_loss,
        with_fitted_weight,
    )
    from mvgcnn.sleep.spectra import BANDS_HZ, Spectra, epoch_power
    from mvgcnn.sleep.statistics import sleep_statistics
    from mvgcnn.sleep.summaries import Agreement, BlindCheck, Change, Statistics, Summary
    from mvgcnn.sleep.verdict import (
        MIN_EPOCHS_TO_JUDGE,
        POOR_KAPPA,
        agreement_with_intervals,
        can_judge,
        change_of_kappa,
        describe_verdict,
    )
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
