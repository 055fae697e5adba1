"""`ecgnets export`."""

from pathlib import Path

from ecgnets.cli.arguments import CommandParser


def run(command: str, args: list[str]) -> None:
    parser = CommandParser(command)
    parser.add_argument("checkpoint", metavar="CHECKPOINT", help="from fit or compare")
    parser.add_argument("--out", metavar="MODEL.onnx", type=Path, required=True)
    options = parser.parse_args(args)

    from ecgnets.experiments.exporting import export

    print(export(options.checkpoint, options.out))
