"""`ecgnets annotate`."""

from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from ecgnets.cli.arguments import CommandParser
from ecgnets.cli.main import USER_ERROR, report_error
from ecgnets.console import log
from ecgnets.errors import EcgnetsError
from ecgnets.files import write_text

if TYPE_CHECKING:
    from ecgnets.inference.annotation import LabelledBeats


def run(command: str, args: list[str]) -> int:
    parser = CommandParser(command)
    parser.add_argument("files", metavar="FILE", nargs="+", type=Path, help="a WFDB record")
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="where outputs go")
    parser.add_argument("--model", type=Path, required=True, help="from `ecgnets export`")
    parser.add_lead_option()
    parser.add_argument(
        "--peaks", metavar="EXT", help="take the beats from this annotation file, such as atr"
    )
    parser.add_argument("--no-report", action="store_true", help="leave out the HTML page")
    options = parser.parse_intermixed_args(args)

    from ecgnets.inference.annotation import label_beats
    from ecgnets.inference.exported import ExportedModel

    model, status, taken = ExportedModel(options.model), 0, set[str]()
    for file in options.files:
        try:
            beats = label_beats(file, model, options.peaks, options.leads)
            stem = options.out / _free_stem(beats.record.name, taken)
            deliver(beats, stem, report=not options.no_report)
        except EcgnetsError as error:  # one bad file does not stop the rest
            report_error(error)
            status = USER_ERROR
    if model.description.simulated:
        log.warning("The model was trained on simulated ECGs: it is not fit for real ones.")
    return status


def deliver(beats: "LabelledBeats", stem: Path, *, report: bool) -> None:
    """Write a record's outputs, and print a line about them."""
    from ecgnets.inference.outputs import write_outputs

    write_outputs(beats, stem)
    if report:
        from ecgnets.reports.beats import beats_page

        write_text(stem.parent / f"{stem.name}.html", beats_page(beats))
    found = ", ".join(f"{label} {number}" for label, number in beats.counts.items() if number)
    print(f"{stem}: {len(beats.samples)} beats" + (f" ({found})" if found else ""))


def _free_stem(name: str, taken: set[str]) -> str:
    """Records of one name from different folders must not overwrite each other's outputs."""
    candidates = (name if number == 1 else f"{name}-{number}" for number in count(1))
    stem = next(stem for stem in candidates if stem.casefold() not in taken)
    taken.add(stem.casefold())
    return stem
