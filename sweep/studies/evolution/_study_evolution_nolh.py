"""The claims of the `evolution` study, tested on our own design."""

from functools import partial

from sweep.studies.evolution import _study_evolution as _evolution

checks = partial(_evolution.checks, known_at_most_imitation="On this design the gap levels off as imitation rises.")
views = _evolution.views
