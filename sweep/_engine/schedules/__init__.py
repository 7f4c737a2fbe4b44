"""Schedules propose the runs to make next."""
