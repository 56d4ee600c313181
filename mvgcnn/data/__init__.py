"""From files to batches: cohorts, epochs, the cache and the splits."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.data.cache import LEVELS, clear_cache, content_digest, key_of
    from mvgcnn.data.cohort import Cohort, Request
    from mvgcnn.data.datamodule import CPU, EVALUATION_BATCH, EpochDataModule
    from mvgcnn.data.dataset import PADDING, Batch
    from mvgcnn.data.epochs import (
        ABSENT,
        Baseline,
        EpochLayout,
        Epochs,
        centred,
        mean_steps,
        with_neighbours,
    )
    from mvgcnn.data.example import EXAMPLE_CONTENTS, write_example
    from mvgcnn.data.graph_cache import Entry, UncachedGraphs, has_room, holds
    from mvgcnn.data.listing import Listing, list_cohort
    from mvgcnn.data.manifest import SOURCE_COLUMNS, Manifest
    from mvgcnn.data.physionet import (
        EPOCHS_PER_RUN,
        RUN_BYTES,
        RUNS_PER_MOUSE,
        fetch_physionet,
        missing_runs,
    )
    from mvgcnn.data.preparation import NetworkInput, aligned_scoring, prepare, read_again
    from mvgcnn.data.provenance import TrainedOn, learned_epochs, with_epochs
    from mvgcnn.data.quality import NO_SIGNAL, TrainingProfile, without_signal
    from mvgcnn.data.settings import (
        AugmentSettings,
        CacheSettings,
        DataSettings,
        SplitSettings,
        TaskSettings,
    )
    from mvgcnn.data.simulated import simulate_run
    from mvgcnn.data.sources import (
        Source,
        change_paths,
        check_exclusion_names,
        check_part,
        read_traces,
    )
    from mvgcnn.data.splits import (
        PARTS,
        Split,
        describe_split,
        has_few_labels,
        make_splits,
        missing_states,
        split_for_few_labels,
    )
    from mvgcnn.data.stacks import StackDataModule
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
