"""The sweep file's keys and tables."""
