"""What a newcomer does, from a folder of their own."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.studies._catalogue import models, studies

REPOSITORY = Path(__file__).parents[2]


def test_init_then_run_gives_a_report_among_the_users_own_modules(project, monkeypatch):
    project.path /= "mes études d'été"
    for name in ("models", "analysis", "cluster", "designs"):
        project.write(f"{name}.py", "raise SystemExit('this is the user\\'s own module')")
    monkeypatch.chdir(project.path)
    project.sweep("init")
    home = project.write("home/empty", "").parent
    ran = project.sweep("run", "sweep.toml", env=os.environ | {"HOME": str(home)})
    assert "token" not in ran.stderr and not (home / ".ray").exists()
    findings = " ".join(ran.stdout.partition("\nFindings\n")[2].split())
    assert findings.count("- ") == 4 and "- final depends most on drift" in findings
    assert ran.stderr.endswith("Cube: sweep.zarr\nReport: sweep.html\n")
    assert "drift" in ran.stdout and "3,000/3,000 runs" in ran.stderr and "runs/s" not in ran.stdout
    assert "<svg" in (page := (project.path / "sweep.html").read_text()) or "<img" in page
    final = xr.open_zarr("sweep.zarr").final
    assert (abs(final.mean("replication") - 100 * final.drift) < 4 * 10 * final.noise / np.sqrt(200)).all()


def test_dry_run_estimates_and_writes_nothing(project):
    project.write("model.py", "import time\ndef model(x):\n time.sleep(0.05)\n return [1.0] * 1000")
    project.write("s.toml", 'model = "model.py:model"\nreplications = 1000\nfactors.x = [1, 2, 3, 4]')
    runs, size, time = project.sweep("run", "s.toml", "--dry-run", "--workers", 4).stdout.splitlines()
    assert runs == "Runs: 4,000 (4 points × 1,000 replications)" and "about 32 MB" in size
    assert 50 <= float(time.split()[2]) < 100 and " s on 4 workers" in time
    assert sorted(path.name for path in project.path.iterdir()) == ["model.py", "s.toml"]


def test_list_describes_studies_and_models_without_heavy_imports(project):
    listed = subprocess.run([sys.executable, "-X", "importtime", "-m", "sweep", "list"], capture_output=True, text=True)
    lines = listed.stdout.splitlines()
    assert [line.split()[0] for line in lines[1 : len(studies()) + 1]] == list(studies())
    assert len(lines) < len(studies()) + 10 and max(map(len, lines)) <= 90
    assert all(name in listed.stdout.partition("Models")[2] for name in models())
    for name, parameter in ("race", "forward_horizon = 6"), ("regret", "N = "):
        described = project.sweep("list", name).stdout
        assert parameter in described and described.count("\n    parameters\n") == 1
    imported = {line.rpartition("|")[2].strip() for line in listed.stderr.splitlines()}
    assert "numpy" in imported and not imported & {"numba", "pandas", "ray", "scipy", "xarray", "matplotlib"}


@pytest.mark.slow
def test_a_jupyter_kernel_runs_two_sweeps_with_a_progress_bar(project):
    from jupyter_client.manager import start_new_kernel

    manager, client = start_new_kernel(cwd=str(project.path))
    try:

        def cell(code):
            shown = []
            reply = client.execute_interactive(code, output_hook=lambda m: shown.append(m["content"].get("text", "")))
            assert reply["content"]["status"] == "ok", reply["content"]
            return "".join(shown)

        cell("import numba, sweep\n@numba.njit\ndef twice(x): return 2 * x\ndef model(rng, x): return twice(x)")
        for replications in (10, 20):
            shown = cell(f"sweep.run(model, dict(x=[1, 2]), replications={replications}, store='c.zarr', workers=1)")
            assert "\r" + "█" * 30 + " 20/20 runs" in shown
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert sweep.open("c.zarr").value.sum() == 120


def test_the_worked_studys_three_models_agree_with_the_final_size_equation(project, run):
    share = 1.0
    for _ in range(200):
        share = 0.01 + 0.99 * 0.8 * (1 - np.exp(-3 * share))
    for file in ("reed_frost", "gillespie", "external"):
        model = f"{REPOSITORY}/models/{file}.py:outbreak"
        cube = run(model, {"r0": [3.0]}, fixed={"vaccinated": 0.2}, replications=15)
        assert abs(cube.attack_rate.median() - share) < 0.03 and cube.attack_rate.std() > 0
    assert not list(project.path.iterdir())


def test_the_cluster_recipes_are_well_formed(project):
    import yaml

    from sweep.cluster._embedded import TESTED_RAY

    assert "sbatch slurm.sbatch" in project.sweep("init", "--slurm").stderr
    assert [file.name for file in project.path.iterdir()] == ["slurm.sbatch"]
    for script in (REPOSITORY / "cluster/node.sh", "slurm.sbatch"):
        assert subprocess.run(["bash", "-n", script]).returncode == 0
    job = yaml.safe_load((REPOSITORY / "cluster/kuberay.yaml").read_text())
    cluster = job["spec"]["rayClusterSpec"]
    assert cluster["authOptions"] == {"mode": "token"} and cluster["rayVersion"].startswith(TESTED_RAY)
    assert job["kind"] == "RayJob"
