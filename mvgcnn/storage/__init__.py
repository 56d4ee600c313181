"""Where files are kept and how they are written: the home folder, results and downloads."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.storage.atomic import (
        atomic_path,
        check_writable,
        csv_bytes,
        file_stamp,
        locked,
        read_json,
        refuse_existing,
        remove,
        temporary_beside,
        write_bytes,
        write_csv,
        write_json,
        write_new_mat,
        write_text,
        writing,
    )
    from mvgcnn.storage.download import (
        DownloadError,
        NotFoundError,
        OfflineError,
        download_file,
        fetch_text,
        is_available,
        looks_like_html,
        offline,
        remote_size,
        safe_relative_path,
        sha256_of,
    )
    from mvgcnn.storage.home import (
        cache_folder,
        downloads_folder,
        files_in,
        free_bytes,
        home_folder,
        nearest_existing,
        size_text,
    )
    from mvgcnn.storage.published import (
        PUBLISHED_ATLAS,
        PUBLISHED_BYTES,
        fetch_published,
        fetch_published_file,
    )
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
