"""What the frame checks found, for the log and for the report."""

from dataclasses import dataclass, field
from pathlib import Path

from mvgcnn.core import notice, warn


@dataclass
class Findings:
    """`results` has a sentence for each check that was made."""

    path: Path
    results: dict[str, str] = field(default_factory=dict)
    _passed: set[str] = field(default_factory=set)

    def passed(self, check: str, text: str = "none") -> None:
        if check not in self.results:
            self.results[check] = text
            self._passed.add(check)

    def note(self, check: str, text: str) -> None:
        notice(check.lower().replace(" ", "_"), text, self.path)
        self._add(check, text)

    def warn(self, check: str, text: str) -> None:
        warn(check.lower().replace(" ", "_"), text, self.path)
        self._add(check, text)

    def _add(self, check: str, text: str) -> None:
        earlier = "" if check in self._passed else self.results.get(check, "")
        self.results[check] = f"{earlier} {text[0].upper()}{text[1:]}".strip()
        self._passed.discard(check)
