"""What commands print when they end."""

import sys
from collections.abc import Sequence


def finish(report: object, failures: Sequence[str] = ()) -> None:
    print(f"Results: {report}")
    if failures:
        sys.exit(f"{len(failures)} failed, as listed above and in the report. The rest is done.")
