"""A writer's lock for object stores, which have none: a file that its holder keeps renewing."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Protocol

import psutil

from sweep._core.errors import SweepError

RENEW_SECONDS = 3.0
EXPIRY_SECONDS = 30.0


class Objects(Protocol):
    """What a lease needs of an object store."""

    address: str

    def read(self, key: str) -> bytes | None: ...
    def write(self, key: str, data: bytes) -> None: ...
    def create(self, key: str, data: bytes) -> None: ...
    def delete(self, keys: list[str]) -> None: ...


class Lease:
    """No clocks are compared: a lease is dead if its process is, or if it is seen not to change for a while."""

    def __init__(self, storage: Objects, key: str) -> None:
        self._storage, self._key = storage, key
        self._holder = {"machine": _machine(), "process": os.getpid(), "token": uuid.uuid4().hex}

    @contextmanager
    def held(self) -> Iterator[None]:
        self._take()
        released = threading.Event()
        renewer = threading.Thread(target=self._renew, args=(released,), daemon=True)
        renewer.start()
        try:
            yield
        finally:
            released.set()
            renewer.join()
            with suppress(OSError):
                self.confirm()
                self._storage.delete([self._key])

    def confirm(self) -> None:
        if self._holder["token"] != json.loads(self._storage.read(self._key) or "{}").get("token"):
            raise OSError("another sweep has taken it over")

    def _take(self) -> None:
        busy = SweepError(f"Another sweep is writing {self._storage.address}. Wait for it, or choose another cube.")
        if (seen := self._storage.read(self._key)) is not None:
            holder = json.loads(seen or "{}")  # a cube copied from a local disk has an empty lock file
            if holder.get("machine") == self._holder["machine"]:
                if psutil.pid_exists(holder["process"]) and self._is_renewed(seen):
                    raise busy
            elif holder and self._is_renewed(seen):
                raise busy
            self._storage.delete([self._key])
        try:
            self._storage.create(self._key, self._document())
        except FileExistsError:
            raise busy from None

    def _is_renewed(self, seen: bytes) -> bool:
        deadline = time.monotonic() + EXPIRY_SECONDS
        while time.monotonic() < deadline:
            time.sleep(0.5)
            if (now := self._storage.read(self._key)) != seen:
                return now is not None
        return False

    def _renew(self, released: threading.Event) -> None:
        while not released.wait(RENEW_SECONDS):
            with suppress(OSError):  # the next commit reports a lost lease
                self.confirm()
                self._storage.write(self._key, self._document())

    def _document(self) -> bytes:
        return json.dumps({**self._holder, "renewed": time.time()}).encode()


def _machine() -> str:
    """Process numbers mean the same thing to two processes only if this does."""
    with suppress(OSError):
        return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()} {Path('/proc/self/ns/pid').readlink()}"
    return f"{socket.gethostname()} {uuid.getnode()}"
