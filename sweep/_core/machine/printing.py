"""A stand-in for `sys.stdout` and `sys.stderr` while a model runs."""

import io


class CapturedText(io.StringIO):
    """Keeps the first `most` characters that are written to it."""

    def __init__(self, most: int) -> None:
        super().__init__()
        self._most = most

    def write(self, text: str) -> int:
        room = self._most - self.tell()
        if room > 0:
            super().write(text if len(text) < room else f"{text[:room]}\n[more printing left out]\n")
        return len(text)

    def fileno(self) -> int:
        return 2  # for a model that hands sys.stdout to a subprocess
