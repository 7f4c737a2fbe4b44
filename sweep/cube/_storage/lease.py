"""A writer's lock that needs nothing of the storage: a file that its holder keeps renewing."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

import psutil

from sweep._core.errors import SweepError

RENEW_SECONDS = 3.0
EXPIRY_SECONDS = 30.0


class Files(Protocol):
    """What a lease needs of the storage."""

    address: str

    def read(self, key: str) -> bytes | None: ...
    def swap(self, key: str, old: bytes | None, new: bytes | None) -> bool:
        """Put `new` in place of `old`, unless the file holds something else. None stands for no file."""


class Lease:
    """No clocks are compared: a lease is dead if its process is, or if it is seen not to change for a while."""

    def __init__(self, storage: Files, key: str) -> None:
        self._storage, self._key = storage, key
        self._holder = {"host": socket.gethostname(), "kernel": _kernel(), "machine": _machine()}
        self._token = uuid.uuid4().hex
        self._confirmed_at = -float("inf")
        self.is_held = False

    @contextmanager
    def held(self, *, alone_on_this_host: bool = False) -> Iterator[bool]:
        """Yields whether the lease was taken from a writer that had not given it back."""
        taken_over = self._take(alone_on_this_host)
        released = threading.Event()
        renewer = threading.Thread(target=self._renew, args=(released,), daemon=True)
        renewer.start()
        self.is_held = True
        try:
            yield taken_over
        finally:
            released.set()
            renewer.join()
            self.is_held = False
            with suppress(OSError):
                self._storage.swap(self._key, self.confirm(), None)

    def confirm(self) -> bytes:
        """The lease as it is stored. Raises OSError if it is no longer ours."""
        asked_at = time.monotonic()
        seen = self._storage.read(self._key)
        if seen is None or _parsed(seen).get("token") != self._token:
            self._confirmed_at = -float("inf")
            raise OSError("another sweep has taken it over, or it was moved, removed or replaced")
        self._confirmed_at = asked_at
        return seen

    def confirm_after_a_stall(self) -> None:
        longest_gap = min(2 * RENEW_SECONDS, EXPIRY_SECONDS / 2)
        if self.is_held and time.monotonic() > self._confirmed_at + longest_gap:
            self.confirm()

    def _take(self, alone_on_this_host: bool) -> bool:
        seen = self._storage.read(self._key)
        holder = _parsed(seen)  # a cube copied from a local disk has an empty lock file
        on_this_host = any(holder.get(key) == self._holder[key] for key in ("host", "kernel"))
        if alone_on_this_host and on_this_host:
            dead = True
        else:
            dead = holder.get("machine") == self._holder["machine"] and not psutil.pid_exists(holder["process"])
        if holder and not dead:
            seen = self._await_expiry(seen)
        self._confirmed_at = time.monotonic()
        if not self._storage.swap(self._key, seen, self._document()):
            raise busy(self._storage.address)
        return seen is not None

    def _await_expiry(self, seen: bytes | None) -> bytes | None:
        deadline = time.monotonic() + EXPIRY_SECONDS
        while time.monotonic() < deadline:
            time.sleep(0.5)
            if (now := self._storage.read(self._key)) is None:
                return None
            if now != seen:
                raise busy(self._storage.address)
        return seen

    def _renew(self, released: threading.Event) -> None:
        while not released.wait(RENEW_SECONDS):
            with suppress(OSError):  # the next commit reports a lost lease
                self._storage.swap(self._key, self.confirm(), self._document())

    def _document(self) -> bytes:
        own = {"process": os.getpid(), "token": self._token, "renewed": time.time()}
        return json.dumps(self._holder | own).encode()


def busy(address: str) -> SweepError:
    return SweepError(f"Another sweep is writing {address}. Wait for it, or choose another cube.")


def _parsed(lease: bytes | None) -> dict[str, Any]:
    with suppress(ValueError, TypeError):
        return dict(json.loads(lease or ""))
    return {}


def _kernel() -> str:
    """The same for all the containers of one host."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return socket.gethostname()


def _machine() -> str:
    """Process numbers mean the same thing to two processes only if this does."""
    with suppress(OSError):
        return f"{_kernel()} {Path('/proc/self/ns/pid').readlink()}"
    return f"{socket.gethostname()} {uuid.getnode()}"
