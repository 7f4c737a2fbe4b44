"""The codes in a cube's `status` variable."""

PENDING, DONE, FAILED, NOT_REQUESTED = range(4)
REQUESTED = slice(PENDING, NOT_REQUESTED)  # picks the first three from a table with a column for each code
MEANINGS = {PENDING: "pending", DONE: "done", FAILED: "failed", NOT_REQUESTED: "not_requested"}
