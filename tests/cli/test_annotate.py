import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import wfdb

from support import write_record


def test_the_four_outputs_agree(simulated, exported, tmp_path, cli):
    printed = cli("annotate", simulated / "sim00.hea", "--model", exported, "--out", tmp_path)
    with (tmp_path / "sim00.beats.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["sample", "time_s", "label", "confidence"]
    assert float(rows[-1]["time_s"]) == round(int(rows[-1]["sample"]) / 257, 4)
    marks = wfdb.rdann(str(tmp_path / "sim00"), "ecgnets")
    assert marks.sample.tolist() == [int(row["sample"]) for row in rows]
    assert marks.symbol == [row["label"] for row in rows]
    summary = json.loads((tmp_path / "sim00.summary.json").read_text())
    assert (summary["beats"], summary["counts"]["V"]) == (len(rows), marks.symbol.count("V"))
    assert f"sim00: {len(rows)} beats" in printed.out
    assert summary["model"]["simulated"]
    assert "trained on simulated" in printed.err
    assert "trained on simulated" in (tmp_path / "sim00.html").read_text()


def test_a_bad_record_does_not_stop_the_rest_and_namesakes_are_kept_apart(exported, tmp_path, cli):
    write_record(tmp_path / "a" / "r", "NNN")
    write_record(tmp_path / "b" / "r", "NNNNN")
    files = [tmp_path / "a" / "r", tmp_path / "gone", tmp_path / "b" / "r"]
    options = ["--model", exported, "--peaks", "atr", "--no-report", "--out", tmp_path / "out"]
    assert "gone.hea" in cli("annotate", *files, *options, status=2).err
    summaries = {file.name: json.loads(file.read_text()) for file in tmp_path.glob("out/*.json")}
    beats = {name: summary["beats"] for name, summary in summaries.items()}
    assert beats == {"r.summary.json": 3, "r-2.summary.json": 5}
    assert not list(tmp_path.glob("out/*.html"))


def test_a_flat_record_gets_empty_outputs(exported, tmp_path, cli):
    write_record(tmp_path / "r")
    (tmp_path / "r.dat").write_bytes(bytes((tmp_path / "r.dat").stat().st_size))
    assert (
        "r: 0 beats" in cli("annotate", tmp_path / "r", "--model", exported, "--out", tmp_path).out
    )
    assert np.size(wfdb.rdann(str(tmp_path / "r"), "ecgnets").sample) == 0


def test_an_awkward_name_stays_text(exported, tmp_path, cli):
    write_record(tmp_path / "r", leads=("<i>", "V1"))
    shutil.copy(tmp_path / "r.hea", tmp_path / "<b>é 1.2.hea")
    options = ["--model", exported, "--lead", "<i>", "--lead", "V1", "--out", tmp_path / "out"]
    cli("annotate", tmp_path / "<b>é 1.2.hea", *options)
    page = (tmp_path / "out" / "<b>é 1.2.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;é 1.2" in page
    assert "<b>" not in page
    assert "<i>" not in page


def test_annotating_does_not_import_torch(simulated, exported, tmp_path):
    args = ["annotate", str(simulated / "sim00"), "--model", str(exported), "--out", str(tmp_path)]
    code = f"import sys, ecgnets.cli.main as m; print(m.main({args!r}), 'torch' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.endswith("0 False\n")
