"""The findings on sensitivity, as sentences. A factor is named only if its interval supports that."""

import pandas as pd

from sweep._core.words import listed, number, percent
from sweep.analysis._sensitivity import ONE_REPLICATION, pairs_in_words
from sweep.analysis._sensitivity._result import SMOOTH, Result
from sweep.analysis._statistics.responses import Responses

PATTERNED = 0.5  # with more of the variance unexplained, a pattern may be chance


def one_replication(responses: Responses, result: Result | str) -> str:
    """The caveat for a model that may be random, unless there are replications or noise cannot matter."""
    is_random = responses.layout.is_random
    if responses.replicated or is_random is False:
        return ""
    if is_random:
        return f"The model is random. {ONE_REPLICATION} Any difference may be chance: run more replications."
    if responses.usable.sum() < 2 or (isinstance(result, Result) and result.unexplained < SMOOTH):
        return ""
    return f"{ONE_REPLICATION} If the model is random, differences between points may be chance: run more replications."


def drivers(responses: Responses, result: Result, name: str) -> str:
    hedged = bool(one_replication(responses, result))
    if result.objection:
        reason = "" if ONE_REPLICATION in result.objection else f" {result.objection}"  # that has its own finding
        return f"Which factors drive {name} is unclear.{reason}"
    if hedged and not result.unexplained < PATTERNED:
        return f"Which factors drive {name} is unclear: the indices hold only if the model has no noise."
    main = clear_drivers(result)
    if main.empty:
        return f"Which factors drive {name} is unclear: no factor's effect differs significantly from zero."
    if result.measure == "mu_star":
        sizes = listed([f"{key} (μ* {number(value, 3)})" for key, value in main["mu_star"].items()])
        return f"{name} {'appears to respond' if hedged else 'responds'} most to {sizes}."
    sentence = (
        f"{name} {'appears to depend' if hedged else 'depends'} most on {shares_in_words(main)}, "
        "as shares of its variance between points with interactions included."
    )
    table = result.table.set_index("factor")
    most = table["total_high"] if hedged else table["total_high"].fillna(table["total"])
    if idle := [str(each) for each in table.index[most < 0.01]]:
        sentence += f" {listed(idle, most=5)} {'accounts' if len(idle) == 1 else 'each account'} for under 1%."
    return sentence


def interactions(responses: Responses, result: Result, name: str) -> str:
    if not result.pairs or one_replication(responses, result):
        return ""
    return f"Some factors act on {name} together, beyond their separate effects: {pairs_in_words(result.pairs)}."


def clear_drivers(result: Result) -> pd.DataFrame:
    """The rows of up to three leading factors whose intervals exclude 0, the most important first."""
    table = result.table.set_index("factor").loc[result.importance.index]
    measure = result.measure
    least = 0.005 if measure == "total" else 0
    large = (table[measure] >= table[measure].max() / 10) & (table[measure] > least)
    return table[large & ~(table[f"{measure}_low"] <= least)].head(3)


def shares_in_words(rows: pd.DataFrame) -> str:
    """Such as "a (62%) and b (30%, or anywhere from 12% to 55%)"."""
    texts = []
    for factor, share, low, high in rows[["total", "total_low", "total_high"]].itertuples():
        doubt = f", or anywhere from {low:.0%} to {high:.0%}" if high - low > 0.15 else ""
        texts.append(f"{factor} ({percent(share)}{doubt})")
    return listed(texts)
