"""Finding a browser, for the benchmark, the manual's pictures and the tests of the pages."""

import os
import shutil

# With this flag it can look up no name, so neither it nor a page reaches another host.
LOOPBACK_ONLY = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


def browser_path() -> str | None:
    """MVGCNN_BROWSER, or else a Chromium or Chrome that is installed."""
    given = os.environ.get("MVGCNN_BROWSER")
    names = [given] if given else ["chromium", "google-chrome", "chromium-browser"]
    return next(filter(None, map(shutil.which, names)), None)
