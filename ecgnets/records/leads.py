"""Finding leads by name."""

from collections.abc import Sequence

from ecgnets.errors import EcgnetsError

# Holter recorders place the limb electrodes on the torso and call the result a modified lead.
_STAND_INS = {"i": "mli", "ii": "mlii", "iii": "mliii"}
_STAND_INS |= {modified: standard for standard, modified in _STAND_INS.items()}


def find_lead(wanted: str, available: Sequence[str]) -> int | None:
    """The position of lead `wanted`, ignoring case.

    MLII stands in for II, and the reverse. `V1|V2` means V1 if it is there, and otherwise V2.
    """
    names = [name.strip().casefold() for name in available]
    for choice in (wanted, *wanted.split("|")):
        key = choice.strip().casefold()
        for name in (key, _STAND_INS.get(key)):
            if name in names:
                return names.index(name)
    return None


def has_leads(wanted: Sequence[str], available: Sequence[str]) -> bool:
    return all(find_lead(lead, available) is not None for lead in wanted)


def locate_leads(wanted: Sequence[str], available: Sequence[str], source: str) -> list[int]:
    """The positions of all `wanted` leads; `source` names the record if one is missing."""
    positions = []
    for lead in wanted:
        position = find_lead(lead, available)
        if position is None:
            raise EcgnetsError(
                f"{source} has no lead {lead}; it has {', '.join(available)}. "
                f"Name the {len(wanted)} to use with --lead, once for each."
            )
        positions.append(position)
    return positions


def choose_leads(
    expected: tuple[str, ...], chosen: Sequence[str] | None, source: str
) -> tuple[str, ...]:
    """The leads that a user named in place of a model's, or else the model's own."""
    chosen = [chosen] if isinstance(chosen, str) else chosen or expected
    if len(chosen) != len(expected):
        raise EcgnetsError(
            f"{source}: the model reads {len(expected)} lead(s), {', '.join(expected)}, but "
            f"{len(chosen)} were named. Give --lead once for each, in that order."
        )
    return tuple(chosen)
