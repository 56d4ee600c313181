"""What commands print when they end."""

import sys
from collections.abc import Sequence


def finish(report: object, failures: Sequence[str] = ()) -> None:
    """Print where the results are. Exit with status 1 if some inputs failed."""
    print(f"Results: {report}")
    if failures:
        sys.exit(f"{len(failures)} failed, as listed above and in the report. The rest is done.")
