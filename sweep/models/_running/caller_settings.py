"""The caller's settings that can affect a run, so that a worker treats the model as the caller's process would."""

import decimal
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

_MOST_RECORDS = 2000  # for each block


@dataclass(frozen=True)
class CallerSettings:
    floating_point: dict[str, Any]
    print_options: dict[str, Any]
    decimal_context: decimal.Context
    recursion_limit: int
    folder: str
    filters: list[tuple[Any, ...]]  # as `warnings.filters`, with each category's name in its place
    log_levels: dict[str, int]
    logging_disabled: int

    @classmethod
    def here(cls) -> "CallerSettings":
        loggers = {"": logging.root, **logging.root.manager.loggerDict}
        floating_point: dict[str, Any] = dict(np.geterr())
        if np.geterrcall():
            floating_point["call"] = np.geterrcall()
        filters = []
        for action, message, category, module, line in warnings.filters:
            filters += [(action, message, _name(each), module, line) for each in _categories(category)]
        return cls(
            floating_point=floating_point,
            print_options=dict(np.get_printoptions()),
            decimal_context=decimal.getcontext().copy(),
            recursion_limit=sys.getrecursionlimit(),
            folder=os.getcwd(),  # noqa: PTH109
            filters=filters,
            log_levels={
                name: logger.level
                for name, logger in loggers.items()
                if isinstance(logger, logging.Logger) and (logger.level or not name) and name.split(".")[0] != "ray"
            },
            logging_disabled=logging.root.manager.disable,
        )

    def adopt(self) -> None:
        """Apply the settings to this process, for good."""
        errors = dict(self.floating_point)
        np.seterrcall(errors.pop("call", None))
        np.seterr(**errors)
        np.set_printoptions(**self.print_options)
        decimal.setcontext(self.decimal_context)
        sys.setrecursionlimit(max(self.recursion_limit, sys.getrecursionlimit()))
        with suppress(OSError):  # another machine need not have it
            os.chdir(self.folder)
        warnings.resetwarnings()
        filters: Any = warnings.filters
        for action, message, category, module, line in self.filters:
            filters.append((action, message, _ByName(category, (Warning,), {}), module, line))
        for name, level in self.log_levels.items():
            logging.getLogger(name).setLevel(level)
        logging.disable(self.logging_disabled)


class _ByName(type):
    """Stands in a filter for a category of warning, so that the worker need not import that category's library."""

    def __subclasscheck__(cls, other: type) -> bool:
        return any(_name(base) == cls.__name__ for base in other.__mro__)


def _categories(category: Any) -> tuple[type, ...]:
    return category if isinstance(category, tuple) else (category,)


def _name(category: Any) -> str:
    """A class that travels by value keeps its name, but not always its qualified one."""
    return f"{category.__module__}.{category.__name__}"


class LogForwarder(logging.Handler):
    """Keeps a worker's log records for the caller's own handlers."""

    def __init__(self) -> None:
        super().__init__()
        self._records: list[logging.LogRecord] = []

    @contextmanager
    def taking_over(self) -> Iterator[None]:
        """Load the model within this. Handlers that its import adds are removed: the caller has them too."""
        before = {logger: logger.handlers[:] for logger in _loggers()}
        logging.root.handlers = [self]
        yield
        for logger in _loggers():
            if logger.name.split(".")[0] != "ray" and logger.handlers != before.get(logger, []):
                logger.handlers = [] if logger.propagate and logger is not logging.root else [self]
        logging.root.handlers = [self]

    def emit(self, record: logging.LogRecord) -> None:
        plain = {name: value for name, value in vars(record).items() if isinstance(value, str | int | float)}
        try:
            plain["msg"] = record.getMessage()
        except Exception:
            return self.handleError(record)
        if record.exc_info:
            plain["exc_text"] = logging.Formatter().formatException(record.exc_info)
        if len(self._records) == _MOST_RECORDS:
            plain["msg"] = "[more log records left out]"
        if len(self._records) <= _MOST_RECORDS:
            self._records.append(logging.makeLogRecord(plain))

    def take(self) -> list[logging.LogRecord]:
        records, self._records = self._records, []
        return records


def _loggers() -> list[logging.Logger]:
    return [
        each for each in (logging.root, *logging.root.manager.loggerDict.values()) if isinstance(each, logging.Logger)
    ]
