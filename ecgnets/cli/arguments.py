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
