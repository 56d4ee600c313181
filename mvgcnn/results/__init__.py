"""A folder of results: its report, its exports and a person's corrections."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.results.corrections import (
        LABEL_COLUMNS,
        PERSON_COLUMNS,
        by_person,
        final_states,
        keep_hand_edits,
        read_corrected,
        repeat_warnings,
        stored_blind_check,
        take_in_hand_edits,
        with_corrections,
        write_corrected,
    )
    from mvgcnn.results.folder import CORRECTED, HYPNOGRAM, ResultsFolder, keep_copy
    from mvgcnn.results.label_files import (
        read_hypnogram,
        read_labels,
        write_bids,
        write_mat,
    )
    from mvgcnn.results.nwb_metadata import ANIMAL_KEYS, NWB_KEYS, Metadata, checked_metadata
    from mvgcnn.results.report import add_agreement, check_exports, headline, write_results
    from mvgcnn.results.stored import TIMES, StoredResults, model_results_at, read_results, start_of
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
