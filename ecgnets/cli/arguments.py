"""What the commands' parsers share."""

import argparse
from typing import NoReturn

from ecgnets.cli.main import COMMANDS
from ecgnets.errors import EcgnetsError


class CommandParser(argparse.ArgumentParser):
    def __init__(self, command: str, epilog: str | None = None) -> None:
        super().__init__(
            f"ecgnets {command}", None, f"{COMMANDS[command][1]}.", epilog, allow_abbrev=False
        )

    def error(self, message: str) -> NoReturn:
        raise EcgnetsError(f"{message}. See `{self.prog} --help`.")


def join_values(args: list[str]) -> list[str]:
    """Write each `--option value` as `--option=value`, so no value passes for a positional."""
    joined: list[str] = []
    for arg in args:
        after_option = bool(joined) and joined[-1].startswith("--") and "=" not in joined[-1]
        if after_option and joined[-1] != "--help" and not arg.startswith("--"):
            joined[-1] += f"={arg}"
        else:
            joined.append(arg)
    return joined
