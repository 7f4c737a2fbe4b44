"""`[search]`: a schedule that chooses each round's points from the results so far.

`schedule` keeps the budget and the log of rounds. A `goal` chooses the points: it fits a `surrogate` to the
observations, and looks for places worth running in the feasible `region`. To add a goal, write a subclass of `Goal` in
a file of its own, as `explore` does, and name it in `GOALS`.
"""
