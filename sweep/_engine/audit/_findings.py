"""What the audit says. Each warning names what was seen, and what to change."""

from collections.abc import Sequence

_OWN_FOLDER = "Give each run a folder of its own, with @sweep.model(scratch=True) or tempfile.TemporaryDirectory()."

UNSEEDED = (
    "It probably draws from a generator that the sweep does not seed, such as np.random.default_rng() or "
    "random.Random() without a seed, or reads the clock, or changes a cached result or a library's state. Give the "
    "model a parameter `rng` or `seed`, and pass that to everything that draws random numbers."
)
CHANGED_SETUP = "A run may change the result of `setup`, which later runs share. Work on a copy.deepcopy of it."
IDENTICAL = (
    "All replications of each point are identical, so their spread and intervals mean nothing. If the model is random, "
    "it has a fixed seed of its own: give it a parameter `rng` or `seed`, and use that. If not, set replications = 1."
)


def unrepeatable(run: str, outputs: Sequence[str], cause: str) -> str:
    return f"The model's runs cannot be repeated: by itself, the run at {run} differs in {_listed(outputs)}. {cause}"


def carried_state(variables: Sequence[str]) -> str:
    where = f", in {_listed(variables)}" if variables else ""
    return (
        f"The model keeps state from one run to the next{where}, so a result depends on which runs came before it. "
        "Create or reset that state inside the model."
    )


def maybe_shared(files: Sequence[str]) -> str:
    return f"Workers may overwrite each other's {_listed(files)}. {_OWN_FOLDER}"


def shared_files(files: Sequence[str]) -> str:
    return (
        f"Workers write and read the same {_listed(files)} at the same time, so a run may get another's input or "
        f"output, and cannot be repeated. {_OWN_FOLDER}"
    )


def changed_since(run: str, outputs: Sequence[str]) -> str:
    return (
        f"The model no longer repeats the cube's earlier runs: the run at {run} now differs in {_listed(outputs)}. So "
        "the cube mixes two versions. The code, a library, a file that the model opens, an environment variable or the "
        "kind of machine has changed. Run the whole sweep again into a new cube."
    )


def no_time(seconds: float) -> str:
    return (
        f"The audit repeated no run, since one takes {seconds:,.1f} s. So a model that is not reproducible, or has "
        "changed unseen, would pass. `sweep replay` repeats one run and compares it with the cube."
    )


def hash_order(run: str, outputs: Sequence[str]) -> str:
    return (
        f"The model's runs cannot be repeated in another process: there the run at {run} differs in "
        f"{_listed(outputs)}. It probably depends on the order of a set, or on hash(), which Python changes at each "
        "start. Use sorted(), or run it on workers, or set PYTHONHASHSEED=0 in the environment."
    )


def with_findings(earlier: Sequence[str], found: Sequence[str]) -> list[str]:
    """Earlier warnings stay, since their runs do. Of warnings that start with the same words, the latest is kept."""
    return list({text[:40]: text for text in (*earlier, *found)}.values())


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")
