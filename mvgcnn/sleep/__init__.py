"""Hypnograms, and what is computed from them.

The functions here take a table with one row per epoch, in time order, and the columns subject,
recording, onset_s and duration_s, together with one label for each row.
"""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.sleep.agreement import (
        MIN_EPOCHS_TO_JUDGE,
        POOR_KAPPA,
        TRAINED_ON,
        Agreement,
        BlindCheck,
        Change,
        accuracy_and_kappa,
        agreement_by_subject,
        agreement_with_intervals,
        bootstrap_over_subjects,
        calibration,
        can_judge,
        change_of_kappa,
        confusion_matrix,
        describe_verdict,
        is_poor,
        is_trained_on,
        judge_blind_labels,
        measure_agreement,
        poor_blind_check,
        with_blind_states,
    )
    from mvgcnn.sleep.figures import (
        DARK_PHASE_COLOUR,
        confusion_figure,
        hours_figure,
        phases_figure,
        spectra_figure,
    )
    from mvgcnn.sleep.hypnogram import LOW_CONFIDENCE, Hypnogram, RecordingInfo, check_smoothing
    from mvgcnn.sleep.smoothing import (
        PAPER_GAMMA,
        Transitions,
        paper_transitions,
        undo_focal_loss,
        with_fitted_weight,
    )
    from mvgcnn.sleep.spectra import Spectra, epoch_power
    from mvgcnn.sleep.statistics import Statistics, Summary, implausible_sleep, sleep_statistics
    from mvgcnn.sleep.timeline import (
        PHASES,
        Lights,
        Moment,
        cut_by_phase,
        follows_on,
        list_bouts,
        read_lights,
        read_start,
        recorded_time_s,
        with_clock,
    )
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
