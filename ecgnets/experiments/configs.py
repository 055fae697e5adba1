"""Finding config files. Importing this is cheap."""

from pathlib import Path

from ecgnets.errors import EcgnetsError, unknown_name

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


def config_title(path: Path) -> str:
    """The comment on a config's first line."""
    return path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
