"""Statistics of plain arrays, which both the schedules and the analysis use."""
