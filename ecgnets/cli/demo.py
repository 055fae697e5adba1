"""`ecgnets demo`."""

from pathlib import Path

from ecgnets.cli.annotate import deliver
from ecgnets.cli.arguments import CommandParser


def run(command: str, args: list[str]) -> None:
    parser = CommandParser(command, "It needs no network and no data.")
    parser.add_argument(
        "--out", metavar="DIR", type=Path, default=Path("ecgnets-demo"), help="default: %(default)s"
    )
    out = parser.parse_args(args).out

    from ecgnets.experiments.demo import annotate_real_ecg, run_demo
    from ecgnets.reports.comparison import comparison_text

    real, simulated = out / "mitdb-208", out / "simulated"
    print(
        "The shipped model labelled five minutes of a real ECG, MIT-BIH record 208. It was trained"
    )
    print("on that record, so this shows its outputs and not its accuracy.")
    print(deliver(annotate_real_ecg(), real, report=True), end="\n\n", flush=True)

    demo = run_demo(out)
    print(comparison_text(demo.results))
    print(f"\nThe exported model, {demo.model}, labelled a new simulated patient:")
    print(deliver(demo.beats, simulated, report=True))
    print(f"\nOpen {real}.html, {out / 'report.html'} and {simulated}.html in a browser.")
