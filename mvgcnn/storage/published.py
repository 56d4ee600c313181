"""The authors' weights and atlas (MIT licence), downloaded from one fixed commit."""

import os
from pathlib import Path

from mvgcnn.core import log
from mvgcnn.storage.home import downloads_folder

BASE_URL = (
    "https://raw.githubusercontent.com/comp-imaging-sci/MVG-CNN/"
    "71ee0dcfe75ef2296c97de5fb43db20ab2f05666"
)
_WEIGHTS = (
    "network/checkpoints/2020_whole_lr0.0001_epochs100_class3_batch4_nodrop_32_64_128_gap_"
    "mouse11_10s_focal_gamma2_config14_alpha0.25/ckpt_38"
)
PUBLISHED_ATLAS = "MVG/atlas.mat"
PUBLISHED_BYTES = 1.3e6  # of all the files
FILES = {
    PUBLISHED_ATLAS: "9fea094d7de4ad3aa3cb7807f3f1e6e5e47dd17db07dafddee412aee8aaa797e",
    f"{_WEIGHTS}.index": "39742ebc15a3908f495d25e0424ed566fe4dedb0e7ece2470872f8681c5516bf",
    f"{_WEIGHTS}.data-00000-of-00002": (
        "21809084398751681557383eecca665857668202ec8cbce0037e7855d8c028af"
    ),
    f"{_WEIGHTS}.data-00001-of-00002": (
        "ecda6b207aabe6ed7d41742ad0dc98d970a1cac17cf0758dee47f4c05f8d5754"
    ),
}


def fetch_published(base_url: str | None = None) -> Path:
    """Download what is missing, and return the checkpoint's prefix. atlas.mat lies beside it."""
    paths = [fetch_published_file(name, base_url) for name in FILES]
    return paths[0].with_name("ckpt_38")


def fetch_published_file(name: str, base_url: str | None) -> Path:
    """Return the path of one of `FILES`. Download it if it is missing or damaged."""
    # Importing this at the top would slow all scoring.
    from mvgcnn.storage.download import download_file, sha256_of

    target = downloads_folder() / "published" / Path(name).name
    if not target.is_file() or sha256_of(target) != FILES[name]:
        base_url = base_url or os.environ.get("MVGCNN_PUBLISHED_URL") or BASE_URL
        log.info(f"Downloading {target.name} of the published model")
        download_file(f"{base_url.rstrip('/')}/{name}", target, FILES[name])
    return target
