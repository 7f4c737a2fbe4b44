"""`[search]`: a schedule that chooses each round's points from the results so far.

`schedule` keeps the budget and the log of rounds. A goal (`optimise`, `match` or `explore`) chooses the points, with a
`surrogate` fitted to the `observations`, and a `scout` that looks for allowed points in the `unit_cube`.
A match has a surrogate for each of its `moments`.
"""
