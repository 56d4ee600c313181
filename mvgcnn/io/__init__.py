"""Reading files. Nothing here writes one."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.io.arrays.chunked import ChunkedArray, from_memory
    from mvgcnn.io.arrays.containers import CONTAINER_SUFFIXES, open_variables
    from mvgcnn.io.arrays.movie import Movie, Span, Tile
    from mvgcnn.io.arrays.recordings import PAPER_EPOCH_FRAMES, PAPER_RATE_HZ, describe_axes
    from mvgcnn.io.arrays.variables import split_variable
    from mvgcnn.io.arrays.wfield import SvdMovie
    from mvgcnn.io.exclusions import (
        excluded_frames,
        read_exclusions,
        report_other_exclusions,
        with_exclusions,
    )
    from mvgcnn.io.flags import (
        AFTER_GAP,
        DROPPED,
        EMPTY,
        EXCLUDED,
        FLAGS_NAME,
        FLASH,
        FROZEN,
        JUMP,
        MOTION,
        SATURATED,
        UNLIT,
        WARNINGS_NAME,
        FrameChecks,
        is_missing,
    )
    from mvgcnn.io.folders import (
        manual_scoring_beside,
        recordings_in,
        short_names,
        subject_folders,
        without_parts,
    )
    from mvgcnn.io.foreign import notice_foreign_files
    from mvgcnn.io.labels.files import (
        holds_only_labels,
        read_manual_scoring,
        read_manual_scorings,
        scoring_from_labels,
        scoring_named,
    )
    from mvgcnn.io.labels.intervals import TIME_SLACK_S
    from mvgcnn.io.labels.manual_scoring import (
        DEFAULT_EPOCH_S,
        ManualScoring,
        check_scoring_times,
        covered_s,
        warn_if_picked,
        warn_if_predicted,
    )
    from mvgcnn.io.labels.states import (
        ARTIFACT,
        BLIND_STATE,
        CONVENTIONS,
        MODEL,
        NOT_STATES,
        PERSON,
        SLEEP_STATES,
        UNSCORED,
        as_states,
        code_key,
        in_standard_order,
        parse_codes,
        state_names,
    )
    from mvgcnn.io.labels.variables import CODES_REMEDY
    from mvgcnn.io.manifest import ManifestRow, refuse_study
    from mvgcnn.io.nwb.intervals import (
        FLAGS_TABLE,
        PLACEHOLDER_NOTE,
        PLACEHOLDER_START,
        STATES_TABLE,
        groups_with,
    )
    from mvgcnn.io.nwb.series import series_in
    from mvgcnn.io.options import (
        AUTO,
        Option,
        ReadOptions,
        as_file,
        as_mask_option,
        as_number,
        as_positive,
        as_text,
        as_truth,
        as_whole,
        option,
        options_of,
        takes_options,
    )
    from mvgcnn.io.pictures import read_image
    from mvgcnn.io.readers import (
        RECORDING_SUFFIXES,
        InMemory,
        holds_arrays,
        is_recording,
        name_in_memory,
        open_arrays,
        open_recording,
        open_untimed,
        read_signals,
        recording_in_memory,
        resolve_recording,
        source_files,
    )
    from mvgcnn.io.recording import (
        Recording,
        Traces,
        evenly_spaced,
        has_names,
        interpolate_missing_frames,
    )
    from mvgcnn.io.signals.edf import signal_names
    from mvgcnn.io.signals.spike2 import SPIKE2_WAVEFORMS
    from mvgcnn.io.signals.traces_file import read_traces_file, write_traces_file
    from mvgcnn.io.tables import TABLE_SUFFIXES, Table, read_csv, read_table
    from mvgcnn.io.text import CODE_PAGE_VARIABLE, MISSING, detect_encoding, natural_key, read_lines
    from mvgcnn.io.tiff.files import TIFF_SUFFIXES
    from mvgcnn.io.tiff.stacks import SIMULATOR_SOFTWARE
    from mvgcnn.io.unused import report_unused
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
