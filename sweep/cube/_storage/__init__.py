"""A cube's files, on a disk or in an object store, and its writer's lock."""
