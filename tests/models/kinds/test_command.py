"""Programs as models, and the scratch folder and setup of a function."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep import SweepError


@pytest.fixture
def command(project, run):
    def go(script, table="", rest="factors.x = [1, 2]", **keys):
        project.write("sim", f"#!/bin/sh\n{script}\n").chmod(0o755)
        table = table if "run =" in table else f'run = ["./sim", "{{x}}"]\n{table}'
        project.write("s.toml", f"{rest}\n[command]\n{table}")
        return run("s.toml", **keys)

    return go


@pytest.mark.parametrize(
    ("script", "table", "expected"),
    [
        ("echo $1.5", "", {"value": [1.5, 2.5]}),
        ("echo 1.0D+0$1", "", {"value": [10, 100]}),
        ("echo '{\"a\": '$1', \"b\": [1, 2]}'", "", {"a": [1, 2], "b": [[1, 2], [1, 2]]}),
        ("echo chatter; printf 'a,b\\n%s,7\\n' $1 >out.csv", 'read = "out.csv"', {"a": [1, 2], "b": [7, 7]}),
        ("printf 't n\\n0 %s\\n1 5\\n' $1", "", {"t": [[0, 1], [0, 1]], "n": [[1, 5], [2, 5]]}),
    ],
)
def test_a_number_json_or_a_table_is_read(command, script, table, expected):
    cube = command(script, table)
    assert {name: cube[name].values[:, 0].tolist() for name in expected} == expected


def test_values_stay_text_in_arguments_and_templates(command, project):
    project.write("deck.tpl", '{"y": {x:.2f}, "note": "{{x}}", "rates": "{rates}", "length": LENGTH, "seed": {seed}}')
    table = 'run = ["./sim", "{word}"]\ntemplates = { "in/deck" = "deck.tpl" }'
    rest = """replications = 2\nfactors.x = [1]\nfixed = { rates = [1, 2.5], word = "$(touch hit); {x} *" }"""
    cube = command("sed s/LENGTH/${#1}/ in/deck", table, rest, store="c.zarr").isel(x=0)
    assert (cube.note[0], cube.rates[0], cube.length[0]) == ("{x}", "1 2.5", 19)
    assert cube.seed[0] != cube.seed[1] == sweep.replay("c.zarr", replication=1)["seed"]


def test_a_failure_keeps_its_folder_and_standard_error(command):
    with pytest.warns(UserWarning, match="1 runs failed"):
        cube = command("echo $1 >trace; [ $1 = 1 ] && pwd >&2 && echo 0 && exit; echo diverged >&2; exit 3")
    failure = cube.failure[1, 0].item()
    folder = Path(re.search(r"folder is kept: (\S+)", failure)[1])
    assert "exit status 3. It said: diverged" in failure.splitlines()[0]
    assert (folder / "trace").read_text() == "2\n" and (folder / "stderr.txt").read_text() == "diverged\n"
    shutil.rmtree(folder)


def test_the_program_its_templates_and_its_files_count(command, project):
    table = 'run = ["./sim", "data.txt", "out.txt"]\ntemplates = { deck = "deck.tpl" }\nread = "out.txt"'
    for name, text in {"deck.tpl": "{x}", "data.txt": "1", "out.txt": "stale"}.items():
        project.write(name, text)
    script = "cat $1 deck >>$2"
    assert command(script, table, store="c.zarr").value.values.ravel().tolist() == [11, 12]
    for name, text, part in (("deck.tpl", "{x}0", "template of deck"), ("data.txt", "2", "file data.txt")):
        project.write(name, text)
        with pytest.raises(SweepError, match=f"{part} has changed"):
            command(script, table, store="c.zarr")
    with pytest.raises(SweepError, match="file sim has changed"):
        command(f"{script};", table, store="c.zarr")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('run = ["./simm", "{x}"]', "neither in .* nor installed"),
        ('run = ["./s.toml", "{x}"]', "not executable"),
        ('run = ["./sim", "{xx}"]', "has {xx}, which is neither a factor nor a fixed value. Did you mean 'x'"),
        ('run = ["./sim"]', "no parameter 'x'"),
        ('run = "./sim {x} > out"', "no shell"),
        ('templates = { deck = "nowhere.tpl" }', "nowhere.tpl is not a file"),
        ('templates = { "../deck" = "sim" }', "inside the run's own folder"),
        ('reed = "out"', "Did you mean 'read'"),
    ],
)
def test_a_bad_command_is_refused_before_any_run(command, table, message):
    with pytest.raises(SweepError, match=message):
        command("echo 1", table, store="c.zarr")
    assert not Path("c.zarr").exists()


def test_each_run_of_a_function_has_an_empty_folder_with_its_files(project, run):
    project.write("given.txt", "5")
    project.write(
        "m.py",
        """
        import os, pathlib, sweep

        @sweep.model(scratch=True, files=["given.txt"])
        def f(x, scratch):
            given = pathlib.Path("given.txt")
            found = dict(files=len(os.listdir()), given=int(given.read_text()), at=str(scratch), cwd=os.getcwd())
            given.write_text("6"), pathlib.Path("new").touch()
            return found
        """,
    )
    with pytest.warns(UserWarning, match="differs in at, cwd"):  # a repeat has a new folder too
        cube = run("m.py:f", {"x": [1, 2]})
    assert (cube.files == 1).all() and (cube.given == 5).all() and (cube["at"] == cube.cwd).all()
    assert not any(map(os.path.exists, cube.cwd.values.ravel())) and Path.cwd() == project.path


def test_setup_is_called_once_for_each_value_of_the_parameters_that_it_names(run, project):
    solved = []

    def model_with(power):
        def solve(beta, scale=10):
            solved.append((beta, np.random.random()))
            return scale * beta**power

        return sweep.model(setup=solve)(lambda setup, shock: {"y": setup + shock, "draw": np.random.random()})

    factors = {"shock": [0, 1], "beta": [1, 2, 3]}
    cube = run(model_with(1), factors, replications=4, store="c.zarr")
    assert (cube.y == 10 * cube.beta + cube.shock).all() and [beta for beta, _ in solved] == [1, 2, 3]
    assert cube.draw.equals(run(lambda shock, beta: {"draw": np.random.random()}, factors, replications=4).draw)
    solved.clear()
    with pytest.raises(SweepError, match="has changed"):
        run(model_with(2), factors, replications=4, store="c.zarr")


def test_each_run_edits_its_own_copy_of_a_file_that_is_marked_executable(project, run):
    project.write("deck.in", "X").chmod(0o755)  # as every file is on some file systems
    project.write(
        "m.py",
        """
        import sweep

        @sweep.model(scratch=True, files=["deck.in"])
        def model(x, scratch):
            deck = scratch / "deck.in"
            deck.write_text(deck.read_text().replace("X", str(x)))
            return int(deck.read_text())
        """,
    )
    assert run("m.py:model", {"x": [1, 2, 3]}).value.values.ravel().tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "order", [[1, 3, 0], *(pytest.param(each, marks=pytest.mark.slow) for each in ([3, 0, 1], [0, 1, 3]))]
)
def test_a_tables_shape_does_not_depend_on_which_run_came_first(command, order):
    script = "echo day,site; for day in $(seq $1); do echo $day,s$day; done"
    for count in (1, 3):
        cube = command(script, rest=f"factors.x = {order[:count]}", store="c.zarr").squeeze("replication")
    np.testing.assert_equal(cube.day.sel(x=[0, 1, 3]).values, [[np.nan] * 3, [1, np.nan, np.nan], [1, 2, 3]])
    assert cube.site.sel(x=1).values.tolist() == ["s1", "", ""] and cube.day.dims == ("x", "row")
    assert sweep.replay("c.zarr", at={"x": 1}) == {"day": 1, "site": "s1"}


@pytest.mark.parametrize("order", [["diverged", "2.5", "NA"], ["2.5", "NA", "diverged"], ["NA", "diverged", "2.5"]])
def test_a_columns_type_does_not_depend_on_which_run_came_first(command, order):
    with pytest.warns(UserWarning, match="The words are kept in 'y_text'"):
        cube = command("echo n,y; echo 1,$1", rest=f"factors.x = {order}", store="c.zarr")
    cube = cube.sel(x=["2.5", "NA", "diverged"], replication=0)
    np.testing.assert_equal(cube.y.values, [2.5, np.nan, np.nan])
    assert cube.y_text.values.tolist() == ["", "", "diverged"] and (cube.status == 1).all()
    assert (command("echo n,y; echo 1,$1", rest=f"replications = 2\nfactors.x = {order}", store="c.zarr").n == 1).all()


def test_marks_folders_hyphens_and_a_result_named_by_a_placeholder(command, project):
    project.write("deck.tpl", "a = ${a}{b} <<<<herd-size>>>> <<herd-size:03d>>")
    project.write("mesh/fine/nodes", "7")
    project.write("mesh/out_1.txt", "stale")
    Path("mesh/empty").mkdir()
    table = """run = ["./sim", "<<herd-size>>"]\nmarks = ["<<", ">>"]\ntemplates.deck = "deck.tpl"
        files = ["mesh"]\nread = "mesh/out_<<herd-size>>.txt" """
    script = """ls mesh/empty && echo '{"deck": "'$(cat deck)'", "n": '$(cat mesh/fine/nodes)'}' >>mesh/out_$1.txt"""
    cube = command(script, table, "factors.herd-size = [1]", store="c.zarr").compute()
    assert (cube.deck.item(), cube.n.item()) == ("a = ${a}{b} <<herd-size>> 001", 7)
    project.write("mesh/fine/nodes", "8")
    with pytest.raises(SweepError, match="mesh/fine/nodes has changed"):
        command(script, table, "factors.herd-size = [1]", store="c.zarr")


@pytest.mark.parametrize("workers", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_the_users_function_reads_the_runs_folder_and_counts_as_code(command, project, workers):
    parse = """
        import sweep

        @sweep.model(dims="day")
        def results(folder):
            return {"path": [float(word) * SCALE for word in (folder / "stdout.txt").read_text().split()[1:]]}
        """
    project.write("parse.py", parse.replace("SCALE", "2"))
    keys = {"table": 'parse = "parse.py:results"', "store": "c.zarr", "workers": workers}
    assert command("echo [1] $1 5", **keys).path.sel(replication=0, day=0).values.tolist() == [2, 4]
    assert sweep.replay("c.zarr", at={"x": 2}) == {"path": [4, 10]}
    project.write("parse.py", parse.replace("SCALE", "3"))
    with pytest.raises(SweepError, match="the function under `parse` has changed"):
        command("echo [1] $1 5", **keys)


@pytest.mark.parametrize(
    ("deck", "levels", "message"),
    [
        ("{x} ${x}", [1.5], r"\$\{x\} is the program's own variable"),
        ("{x:8g}", [0.0123456789, 250], "'0.0123457', wider than its field"),
        ("{x}{seed:5d}", [1], "wider than its field"),
        ("{x:.1f}", [0.11, 0.12], "both 0.11 and 0.12 as '0.1'"),
        ("{x:.3f}", [1e-6], "1e-06 as '0.000'"),
    ],
)
def test_a_template_that_would_misstate_a_value_is_warned_of(command, project, deck, levels, message):
    project.write("deck.tpl", deck)
    with pytest.warns(UserWarning, match=message):
        command("echo 1", 'run = ["./sim"]\ntemplates.deck = "deck.tpl"', f"factors.x = {levels}")


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        ("{{ x }}", "Jinja"),
        ("{x = 3}", "Aprepro"),
        ("$x", "a shell's"),
        ("{2*x}", "an expression"),
        ("{x} ${HOME}", "the program's own variable.*`marks`"),
    ],
)
def test_a_decks_foreign_syntax_is_named(command, project, deck, message):
    project.write("deck.tpl", deck)
    with pytest.raises(SweepError, match=message):
        command("echo 1", 'run = ["./sim"]\ntemplates.deck = "deck.tpl"')


def test_a_program_that_misses_a_file_beside_it_is_told_of_files(command, project, capsys):
    project.write("lib.txt", "1")
    with pytest.raises(SweepError):
        command("cat lib.txt")
    assert "mentions lib.txt, which lies beside the sweep file" in capsys.readouterr().err
