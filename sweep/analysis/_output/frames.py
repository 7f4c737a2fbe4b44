"""The last steps in making a table: the factors' columns, and the `attrs` that describe it."""

import warnings

import pandas as pd


def with_labels(labels: pd.DataFrame, table: pd.DataFrame, output: str) -> pd.DataFrame:
    frame = beside_labels(labels, table)
    frame.attrs = {"output": output, "outcome": output, "factors": list(frame.columns[: labels.shape[1]])}
    return frame


def with_warnings(table: pd.DataFrame, texts: list[str]) -> pd.DataFrame:
    """For a public function to return: the table with its warnings in `attrs`, each also issued to the caller."""
    table.attrs["warnings"] = texts
    for text in texts:
        warnings.warn(text, stacklevel=3)
    return table


def beside_labels(labels: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """`labels` beside `table`. A factor named like a statistic, such as `sd`, becomes `factor_sd`."""
    taken = {*table.columns, *labels.columns}
    names = {name: _free(name, taken) for name in labels.columns if name in table.columns}
    return pd.concat([labels.rename(columns=names).reset_index(drop=True), table.reset_index(drop=True)], axis=1)


def _free(name: str, taken: set[str]) -> str:
    return _free(f"factor_{name}", taken) if name in taken else name
