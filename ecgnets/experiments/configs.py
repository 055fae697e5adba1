"""Finding config files. Importing this is cheap."""

from collections.abc import Sequence
from pathlib import Path

from ecgnets.errors import EcgnetsError, unknown_name
from ecgnets.files import read_text, shipped_folder, text_encoding


def shipped_configs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder("configs").glob("*.yaml"))}


def find_config(name_or_path: str | Path) -> Path:
    if Path(name_or_path).is_file():
        return Path(name_or_path)
    shipped = shipped_configs()
    if str(name_or_path) not in shipped:
        unknown = unknown_name("config", str(name_or_path), shipped)
        raise EcgnetsError(f"{unknown} Or give the path of a YAML file.")
    return shipped[str(name_or_path)]


def resolve_configs(args: Sequence[str]) -> tuple[list[str], list[Path]]:
    """LightningCLI's arguments with each config's name looked up, and the files that they name."""
    resolved, configs, remaining = [], [], iter(args)
    for arg in remaining:
        option, _, value = arg.partition("=")
        if option in ("-c", "--config"):
            path = find_config(value or next(remaining, ""))
            configs.append(path)
            # The parser reads only UTF-8 files, but it takes a config's text as well as its path.
            arg = f"--config={path if text_encoding(path) == 'utf-8-sig' else read_text(path)}"
        resolved.append(arg)
    return resolved, configs


def config_title(path: Path) -> str:
    """The comment on a config's first line."""
    return read_text(path).partition("\n")[0].removeprefix("# ")
