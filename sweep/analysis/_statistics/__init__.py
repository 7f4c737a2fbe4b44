"""Statistics of a cube's runs, gathered as they are read."""
