"""Finding config files. Importing this is cheap."""

from collections.abc import Sequence
from pathlib import Path

from ecgnets.errors import EcgnetsError, unknown_name
from ecgnets.files import is_utf16, read_text

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the configs inside the package; a checkout keeps them beside it.
_SHIPPED = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def shipped_configs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.yaml"))}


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
            arg = f"--config={read_text(path) if is_utf16(path) else path}"
        resolved.append(arg)
    return resolved, configs


def config_title(path: Path) -> str:
    """The comment on a config's first line."""
    return read_text(path).partition("\n")[0].removeprefix("# ")
