"""Bring an earlier release's record up to date as it is read, so that no other code asks how old a cube is."""

from typing import Any


def upgrade(record: dict[str, Any]) -> None:
    """`record` has the cube's attributes, decoded."""
    if record.get("format_version") == 1 or record.get("migrated_from"):
        record.setdefault("stored_bare", record.get("outputs", []))
    _name_a_searchs_measure(record)


def _name_a_searchs_measure(record: dict[str, Any]) -> None:
    """Version 0.2 left that to be told from the goal."""
    search, result = record.get("sweep", {}).get("search", {}), record.get("search_result", {})
    outcome, *_ = result.get("outputs", [search.get("output", "the output")])
    if (statistic := search.get("statistic", "mean")) != "mean":
        outcome = f"the {statistic} of {outcome}"
    measures = {"match": "weighted gap to the targets", "explore": f"error in predicting {outcome}"}
    for entry in (*record.get("search_rounds", ()), result):
        if "progress" in entry:
            entry["progress"].setdefault("measure", measures.get(search.get("goal"), outcome))
