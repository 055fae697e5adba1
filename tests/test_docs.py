"""The manual's examples run, on small simulated stand-ins for the files that they name."""

import inspect
import json
import re
import shlex
import shutil
import subprocess
import sys
from itertools import takewhile
from pathlib import Path

import edfio
import numpy as np
import pytest

import ecgnets
from ecgnets.experiments import comparison, fitting, tasks
from ecgnets.experiments.quiet import quiet_libraries

from support import SMALL_AUGMENTATION, SMALL_SAMPLE, twelve_leads

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("checkpoints/*.md")),
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands(page):
    text = "".join(blocks(page, "sh")).replace("\\\n", "")
    lines = re.findall(r"^(?:\w+=\S+ |\w+=\$\()*ecgnets (.*?)\)?$", text, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.fixture
def stand_ins(simulated, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    signal = twelve_leads(70, 20)[:2]
    table = np.c_[np.arange(signal.shape[1]) / 250, signal[1]]
    np.savetxt("ecg.csv", table, delimiter=",", header="time,ecg", comments="")
    leads = zip(signal, ("ECG I", "ECG II"), strict=True)
    edfio.Edf(
        [edfio.EdfSignal(row, 250, label=name, physical_dimension="mV") for row, name in leads]
    ).write("ecg.edf")
    shutil.copy("ecg.edf", "holter.edf")
    for record, copy in [
        *(("sim00", f"mitdb/{name}") for name in (100, 105, 119, 208)),
        ("sim01", "records/p17"),
        ("sim02", "ward-3/bed-1"),
        *((f"sim0{n}", f"my-records/r{n}") for n in range(5)),
    ]:
        Path(copy).parent.mkdir(exist_ok=True)
        for extension in ("hea", "dat", "atr"):
            shutil.copy(simulated / f"{record}.{extension}", f"{copy}.{extension}")


@pytest.mark.usefixtures("stand_ins")
def test_the_readmes_uses(cli):
    smaller = {
        "compare": [*SMALL_SAMPLE, "--folds=2", "--trainer.max_epochs=1"],
        "fit": [*SMALL_AUGMENTATION, "--trainer.max_epochs=1"],
    }
    printed, examples = "", commands(ROOT / "README.md")
    assert [command for command, *_ in examples] == [
        "annotate",
        "diagnose",
        "compare",
        "fit",
        "export",
        "annotate",
    ]
    for command, *args in examples:
        args = [printed.strip() if arg == "$checkpoint" else arg for arg in args]
        printed = cli(command, *args, *smaller.get(command, [])).out
    assert (
        json.loads(Path("labels/ecg.summary.json").read_text())["model"]["database"] == "my-records"
    )


@pytest.mark.usefixtures("stand_ins")
def test_the_commands_pages_examples(cli, checkpoint, exported):
    shutil.copy(checkpoint, "model.ckpt")
    shutil.copy(exported, "model.onnx")
    cli("annotate", "mitdb/105", "mitdb/208", "--out", "labels")
    smaller = {
        "ccanet1d-mitdb": [*SMALL_SAMPLE, "--data.protocol.folds=4"],
        "contextnet-finetune": [*SMALL_AUGMENTATION, "--trainer.max_epochs=1"],
        "--test": ["--start=0"],
    }
    examples = [each for each in commands(ROOT / "docs/commands.md") if "ddp" not in each]
    assert {each[0] for each in examples} == {"fit", "test", "adapt", "annotate", "score"}
    for args in examples:
        assert cli(*args, *(extra for arg in args for extra in smaller.get(arg, []))).out
    assert {"p17", "bed-1", "holter", "100"} < {page.stem for page in Path("labels").glob("*.html")}


@pytest.mark.usefixtures("stand_ins")
def test_comparing_on_your_own_records(cli):
    (args,) = commands(ROOT / "docs/data.md")
    cli(*args, "--data.protocol.quota=20", "--folds=2")
    (run,) = json.loads(Path("results/results.json").read_text())["runs"]
    assert (run["database"], run["shared_patients"]) == ("my-records", 0)


@pytest.mark.usefixtures("stand_ins")
def test_the_python_examples(monkeypatch, cli):
    def open_small(config, overrides):
        return tasks.open_config(config, [*overrides, *SMALL_SAMPLE])

    for module in (comparison, fitting):
        monkeypatch.setattr(module, "open_config", open_small)
    cli("annotate", "mitdb/119", "--out", "labels")
    names = {}
    exec("".join(blocks(ROOT / "docs/python.md", "python")), names)
    assert names["adapted"].is_file()
    assert names["scores"]["gross"]["qrs"]["sensitivity"] > 0.95


@pytest.mark.parametrize("name", sorted(set(ecgnets.__all__) - {"EcgnetsError"}))
def test_the_python_page_has_the_whole_api(name):
    page, public = (ROOT / "docs/python.md").read_text(), getattr(ecgnets, name)
    (row,) = re.findall(rf"^\| `{name}[(`].*", page, re.MULTILINE)
    members = [*inspect.signature(public).parameters]
    if inspect.isclass(public):
        members += [key for key, value in vars(public).items() if isinstance(value, property)]
    assert set(members) <= set(re.findall(r"\w+", row))


def test_adding_a_model(tmp_path):
    (model,) = blocks(ROOT / "docs/architecture.md", "python")
    (tmp_path / "mine.yaml").write_text("model:\n  class_path: __main__.Perceptron\n")
    use = f"\nimport ecgnets\necgnets.export(ecgnets.fit('mine.yaml', {SMALL_SAMPLE}), 'mine.onnx')"
    (tmp_path / "mine.py").write_text(model + use)
    subprocess.run([sys.executable, "mine.py"], cwd=tmp_path, check=True)
    beats = ecgnets.annotate(
        twelve_leads(60), tmp_path / "mine.onnx", fs=250, leads=["signal 2", "signal 7"]
    )
    assert (beats.provenance["model"]["name"], len(beats.labels)) == ("Perceptron", 10)


@quiet_libraries()
def test_the_commands_behind_the_results_parse():
    runs = [args[1:] for args in commands(ROOT / "docs/results.md") if "CONFIG" not in args]
    assert len(runs) > 3
    for args in runs:
        out = args.index("--out")
        configs = [*takewhile(lambda arg: not arg.startswith("--"), args)]
        overrides = [arg.strip("[]") for arg in args[len(configs) : out] + args[out + 2 :]]
        for config in configs:
            assert tasks.open_config(config, overrides).model is not None


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.is_file(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in titles
            ]
