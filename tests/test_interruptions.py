"""Whole processes: killed in the middle of a write, and running side by side."""

import json
import subprocess
import sys

import numpy as np
import pytest

from support import SMALL_SAMPLE, heartbeats, write_signals

# Dies as a kill would leave it, with no clean-up, when a file of this ending is half written.
KILLED_WHILE_WRITING = """
import os, pathlib, sys
from ecgnets.cli.main import main

ending, replace = sys.argv[1], pathlib.Path.replace

def die_or_replace(draft, target):
    if str(target).endswith(ending):
        os.truncate(draft, draft.stat().st_size // 2)
        os._exit(9)
    return replace(draft, target)

pathlib.Path.replace = die_or_replace
main(sys.argv[2:])
"""
COMPARE = ["compare", "rbfsvm-mitdb", *SMALL_SAMPLE]


def run_until_killed(ending, *args):
    command = [sys.executable, "-c", KILLED_WHILE_WRITING, ending, *map(str, args)]
    assert subprocess.run(command, capture_output=True, check=False).returncode == 9


def confusion(folder):
    return json.loads((folder / "results.json").read_text())["runs"][0]["confusion"]


def test_a_killed_fit_leaves_no_checkpoint(tmp_path, cli):
    args = ["--config", "rbfsvm-mitdb", *SMALL_SAMPLE, f"--trainer.default_root_dir={tmp_path}"]
    run_until_killed(".ckpt", "fit", *args)
    assert "holds no checkpoint" in cli("test", *args, status=2).err
    cli("fit", *args)
    assert "Accuracy" in cli("test", *args).out


def test_a_killed_comparison_goes_on_to_the_same_result(tmp_path, cli):
    run_until_killed("fold-1.json", *COMPARE, "--out", tmp_path / "killed")
    assert not (tmp_path / "killed" / "results.json").exists()
    assert cli(*COMPARE, "--out", tmp_path / "killed").err.count("kept from an earlier run") == 1
    cli(*COMPARE, "--out", tmp_path / "whole")
    assert confusion(tmp_path / "killed") == confusion(tmp_path / "whole")


@pytest.mark.parametrize("ending", [".ecgnets", ".beats.csv"])
def test_a_killed_annotate_leaves_the_earlier_outputs_whole(ending, tmp_path, cli):
    write_signals(tmp_path / "r", heartbeats(np.arange(0.5, 20, 0.8), 20)[None], 360, ["II"])
    args = ["annotate", tmp_path / "r", "--out", tmp_path / "out"]
    cli(*args)
    before = {file.name: file.read_bytes() for file in tmp_path.glob("out/r.*")}
    run_until_killed(ending, *args)
    assert {file.name: file.read_bytes() for file in tmp_path.glob("out/r.*")} == before


def test_two_runs_share_an_empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGNETS_CACHE", str(tmp_path / "cache"))
    commands = (
        [sys.executable, "-m", "ecgnets", *COMPARE, "--out", tmp_path / out] for out in "ab"
    )
    runs = [subprocess.Popen(command, stdout=subprocess.DEVNULL) for command in commands]
    assert [run.wait() for run in runs] == [0, 0]
    assert confusion(tmp_path / "a") == confusion(tmp_path / "b")
    assert not list(tmp_path.rglob("*.draft"))
