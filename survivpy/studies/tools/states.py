"""The states of a multistate study, from its histories and the options STATES and UNKNOWN."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import listed
from survivpy.files.histories import DOT, ZERO
from survivpy.studies.tools.design import Design
from survivpy.studies.tools.writer import level

_MOST_STATES = 250  # the histories hold each as one byte
_LIKE_UNKNOWN = ("U", "UNK", "UNKNOWN")


class States(NamedTuple):
    names: list[str]
    unknown: str  # the code of a capture whose state was not identified, if there is one
    histories: NDArray[np.uint8]  # states count from 1, and the unknown code comes after the last


def read_states(design: Design) -> States:
    data, reading = design.data, design.reading
    present = np.zeros(256, bool)
    present[data.codes] = True
    present[[ZERO, DOT]] = False
    symbols = {int(code): data.symbol(int(code)) for code in np.flatnonzero(present)}
    spelt = {symbol.upper(): symbol for symbol in reversed(symbols.values())}
    if "ID" in reading.options and "STATE" not in reading.options:
        raise reading.error(
            "ID", "with one row per capture, MULTISTATE needs STATE= to name the column of states"
        )
    if len(spelt) < len(symbols):
        reading.warn("merged-names", "States that differ only in letter case are taken as one.")
    if "O" in spelt:
        reading.notes.append("The letter O is taken as a state, not as a zero.")
    unknown = (reading.one("UNKNOWN") or "").strip()
    found = sorted(
        set(spelt) - {unknown.upper()}, key=lambda name: name.zfill(20) if name.isdigit() else name
    )
    names = [name.strip() for name in reading.values("STATES")] or [spelt[name] for name in found]
    _check(design, names, unknown, list(spelt.values()))
    order = [name.upper() for name in (*names, unknown)]
    numbers = np.zeros(256, np.uint8)
    for code, symbol in symbols.items():
        if symbol.upper() not in order:
            message = (
                "'{}' is none of the STATES. Add it to them or, if it means a state not identified, give "
                "it as UNKNOWN="
            )
            data.forbid(data.codes == code, message)
        numbers[code] = order.index(symbol.upper()) + 1
    reading.notes.append(f"The states are {listed(names, 20)}.")
    if unknown:
        reading.notes.append(f"{unknown} is a capture in a state that was not identified.")
    if unseen := [name for name in names if name.upper() not in spelt]:
        # The last state's FIRST is what the others leave, so no fit can fix it.
        move = "end STATES with a state that is seen, and " * bool(unknown and names[-1] in unseen)
        reading.notes.append(
            f"No animal was recorded in {listed(unseen)}. If none could be caught there, {move}say so in "
            f"each fit: {_never_caught(design, unseen, bool(unknown))}"
        )
    vague = [name for name in names if name.upper() in _LIKE_UNKNOWN]
    if vague and not {"STATES", "UNKNOWN"} & set(reading.options):
        reading.notes.append(
            f"{vague[0]} is taken as a state. If it means that the state was not identified, give "
            f"UNKNOWN={vague[0]}."
        )
    return States(names, unknown, numbers[data.codes])


def _never_caught(design: Design, states: list[str], unknown: bool) -> str:
    group, age = ":," * (len(design.groups) > 1), ":," * bool(design.ages)
    families = [f"P({group}{age}", *[f"FIRST({group}"] * unknown]
    return " ".join(f"{family}{level(state)},:) = 0;" for state in states for family in families)


def _check(design: Design, names: list[str], unknown: str, codes: list[str]) -> None:
    reading, keys = design.reading, [name.upper() for name in names]
    for option, given in (("STATES", names), ("UNKNOWN", [unknown])):
        if {"0", "."} & set(given):
            raise reading.error(option, f"0 means not caught and . not sampled, so {option} cannot hold them")
    if len(set(keys)) < len(keys):
        raise reading.error("STATES", "STATES names a state twice")
    if len(keys) > _MOST_STATES:
        raise reading.error("STATES", f"a study can have {_MOST_STATES} states at most")
    if not unknown:
        return
    if unknown.upper() in keys:
        raise reading.error(
            "UNKNOWN", f"{unknown} is one of the STATES, so it cannot mean that none is known"
        )
    if "STATES" not in reading.options and unknown.upper() not in map(str.upper, codes):
        raise reading.error("UNKNOWN", f"no history has {unknown}; the codes are {listed(sorted(codes), 20)}")
    if len(names) < 2:
        raise reading.error("UNKNOWN", "UNKNOWN needs two or more states. Name them with STATES=")
