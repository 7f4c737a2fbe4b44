"""From a sweep file to a filled cube: the plan, the schedule and the runner."""
