"""What every package needs: errors, messages, limits, progress, threads and the device."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.core.advice import advising
    from mvgcnn.core.devices import choose_device, gpu_count, has_mps
    from mvgcnn.core.errors import (
        AmbiguousError,
        ChannelError,
        InputError,
        NewerFormatError,
        StorageError,
        check_choice,
        check_version,
        damaged_error,
        describe_error,
        exit_on_error,
        is_bug,
        is_debugging,
        listing,
        one_line,
        reading,
    )
    from mvgcnn.core.kernels import (
        FUSABLE,
        broadcast,
        data_pointers,
        element_pointers,
        intrinsic,
        kernel,
        load_vector,
        run_in_shares,
        store_vector,
        thread_count,
        threaded_map,
    )
    from mvgcnn.core.limits import (
        MAX_CHECKPOINT_BYTES,
        MAX_EDGES,
        MAX_EPOCH_FRAMES,
        MAX_EPOCHS,
        MAX_REGIONS,
        MAX_SCORING_SECONDS,
        MAX_STATES,
        MAX_TEXT_FILE_BYTES,
        check_fits_memory,
        check_limit,
    )
    from mvgcnn.core.messages import (
        Message,
        Messages,
        collect_messages,
        command_output,
        log,
        notice,
        showing_log,
        tell,
        warn,
    )
    from mvgcnn.core.names import FORMULA_STARTS, as_file_name, name_key, readable, relative_path
    from mvgcnn.core.progress import process_inputs, show_progress, track
    from mvgcnn.core.start_up import slow_imports
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
