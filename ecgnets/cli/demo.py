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

    from ecgnets.experiments.demo import run_demo
    from ecgnets.reports.comparison import comparison_text

    demo = run_demo(out)
    print(comparison_text(demo.results))
    print(f"\nThe exported model, {demo.model}, labelled a new simulated patient:")
    stem = out / demo.beats.record.name
    deliver(demo.beats, stem, report=True)
    print(f"\nOpen {out / 'report.html'} and {stem}.html in a browser.")
