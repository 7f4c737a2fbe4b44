"""Files, processes and caches of the machine that sweep runs on."""
