"""What the title of a column stands for, in the words that carriers use as well as in ours."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from pwe3app.model.limits import MAX_NAME_LENGTH
from pwe3app.model.parsing.values import BadValue, shown, tidy
from pwe3app.model.service import OF_A_LAN
from pwe3app.model.sheets.cells import NOTHING
from pwe3app.model.sheets.columns import COLUMNS, NAME, Column, tag_column
from pwe3app.model.typed.names import did_you_mean
from pwe3app.model.typed.units import measure_of

Columns = tuple[Column, ...]

AS_A_TAG, IGNORED = "tag", "ignore"

_TAG_TITLE = re.compile(r"tags? *[:.] *(.+)", re.IGNORECASE | re.DOTALL)
_TITLE_AND_UNIT = re.compile(r"(.+?)(?: ?[(\[](?:in )?(.+)[)\]]|[ _](?:in[ _])?([^ _]+))")
_FOR_BOTH_ENDS = {
    title.removeprefix("a_"): (column, COLUMNS[f"z{title[1:]}"])
    for title, column in COLUMNS.items()
    if title.startswith("a_") and len(column.path) == 2 and title != "a_domain"
}
_WITHOUT_UNIT = {title.rpartition("_")[0]: title for title in COLUMNS if measure_of(title)}
_TITLES = (*COLUMNS, *_FOR_BOTH_ENDS, *_WITHOUT_UNIT)

_ONCE_TAGS = {"transport": ("dedicated", "shared")}
"""Fields whose titles carriers also use otherwise, each with the values that it can have."""

_NO_SLIPS = {
    *_ONCE_TAGS,
    "ends",
    *OF_A_LAN,
    *(k for k, x in _WITHOUT_UNIT.items() if x in OF_A_LAN),
}
"""A title that resembles one of these is a tag."""

_SIDE = r"(?:(?:end|side)_)?[azb](?:_?(?:end|side))?"
_SPELLINGS = {
    "vlan": r"(?:outer_|s_?)?(?:vlan|vid)(?:_?ids?|_tag|s)?|(?:outer_|s_?)tag",
    "inner_vlan": r"(?:inner_|c_?)(?:vlan|vid|tag)(?:_?id)?",
    "bandwidth": r"commit(?:ted)?_(?:(?:information_)?rate|bandwidth)|cir|bw",
    "max_delay": r"max(?:imum)?_(?:latency|delay)",
}
_NAME_IF_THERE_IS_NO_OTHER = r"(?:circuit|ckt|service)(?:_(?:id|name))?"
_OF_A_SETTING = re.compile(
    r"(?:^|_)(?:[sc]?vlan(?:s|id)?|vid|[sc]_?tag|qinq|dot1q|bandwidth|bw|speed|capacity|[cep]ir"
    r"|(?<!monthly_)(?<!hourly_)(?<!annual_)(?<!tax_)rate|[kmg](?:bps|bit)|mtu|latency|delay"
    r"|(?:un)?protect(?:ed|ion)?|redundan(?:t|cy)|diverse|diversity|enabled?|disabled?)(?:_|$)"
)
_OF_A_TIME = re.compile(
    r"(?:(?:service|circuit|scheduled|planned|valid|active)_)?"
    r"(?:starts?|begins?|ends?|stops?|expir(?:y|es|ation)|until|(?<=_)from|(?<=_)to)"
    r"(?:_(?:date|time|datetime|at|on|utc))*"
)
_WORDS_OF_THEIR_OWN = {
    "project",
    "plan",
    "lan",
    "wan",
    "wlan",
    "vxlan",
    "tag",
    "game",
    "same",
    "mean",
}
"""These are one letter from a field, and no slip."""


class Titles:
    """``mapped`` has the user's own word on some titles: a field, "tag" or "ignore"."""

    def __init__(self, mapped: Mapping[str, str]) -> None:
        self._mapped = {_key(title) or title: (title, field) for title, field in mapped.items()}

    def known_in(self, header: Sequence[str]) -> list[Columns | None]:
        """For each title its columns, or None: ``vlan`` is both ``a_vlan`` and ``z_vlan``."""
        found = [self._known(title) for title in header]
        if (COLUMNS["ends"],) not in found:  # Where there is no LAN, these have always been tags.
            found = [None if each and each[0].title in OF_A_LAN else each for each in found]
        if (NAME,) not in found:
            unknown = (at for at, each in enumerate(found) if each is None)
            names = [
                x for x in unknown if re.fullmatch(_NAME_IF_THERE_IS_NO_OTHER, _key(header[x]))
            ]
            if len(names) == 1:
                found[names[0]] = (NAME,)
        return found

    def misfit(self, title: str, meant: Columns, cells: Iterable[str]) -> str | None:
        """A value which shows that the column is not the field that it is named after."""
        values = _ONCE_TAGS.get(meant[0].title) if meant else None
        if values is None or (_key(title) or title) in self._mapped:
            return None
        return next((x for x in cells if x and x.lower() not in (*values, *NOTHING)), None)

    def unused(self, header: Sequence[str]) -> list[str]:
        """An error for each title that was mapped, and that the header lacks."""
        keys = {_key(title) or title for title in header}
        return [
            f"--map names the column {shown(title)}, which the header lacks"
            + did_you_mean(title, header)
            for key, (title, _) in self._mapped.items()
            if key not in keys
        ]

    def _known(self, title: str) -> Columns | None:
        if mapped := self._mapped.get(_key(title) or title):
            return mapped_columns(title, mapped[1])
        return _known_columns(title) or None


def mapped_columns(title: str, field: str) -> Columns:
    """A unit in the title holds, whatever the field's own is. Raises BadValue."""
    if field.strip().lower() in (AS_A_TAG, IGNORED):
        return (tag_column(" ".join(title.split())),) * (field.strip().lower() == AS_A_TAG)
    if not (found := _known_columns(field.strip())):
        hint = did_you_mean(_key(field), _TITLES) or f"; give a field, '{AS_A_TAG}' or '{IGNORED}'"
        raise BadValue(f"no field is named {shown(field)}{hint}")
    parts = _TITLE_AND_UNIT.fullmatch(" ".join(title.split()))
    own = _in_unit(found[0], parts[2] or parts[3] if parts else title)
    return own if own and not found[0].unit else found


def unknown_column(title: str) -> Column:
    """A tag, unless the services would then lack a setting. Then raises BadValue."""
    key, keep = _key(title), f"To keep it as a tag, add --map {shown(f'{title}={AS_A_TAG}')}"
    if key not in _WORDS_OF_THEIR_OWN:
        for known in sorted(
            (x for x in _TITLES if x not in _NO_SLIPS), key=lambda known: _slips(key, known)
        ):
            if _resembles(key, known):
                meant = _WITHOUT_UNIT.get(known, known)
                raise BadValue(f"unknown column {shown(title)}; did you mean '{meant}'? {keep}")
    if _OF_A_TIME.fullmatch(key):
        cause = "a service has no such time, and would run from now on"
        raise BadValue(f"the column {shown(title)} looks like a setting, but {cause}. {keep}")
    if _OF_A_SETTING.search(key):
        advice = f"name its field with --map {shown(f'{title}=FIELD')}"
        raise BadValue(f"the column {shown(title)} looks like a setting; {advice}. {keep}")
    return tag_column(" ".join(title.split()))


def _known_columns(title: str) -> Columns:
    if len(title) > MAX_NAME_LENGTH:
        return ()
    if tag := _TAG_TITLE.fullmatch(title):
        return (tag_column(tag[1]),)
    key = _in_our_words(_key(title))
    if key in COLUMNS:
        return (COLUMNS[key],)
    if key in _WITHOUT_UNIT:
        return (replace(COLUMNS[_WITHOUT_UNIT[key]], unit=None),)
    parts = _TITLE_AND_UNIT.fullmatch(" ".join(title.split()))
    field = parts and _WITHOUT_UNIT.get(_in_our_words(_key(parts[1])))
    if parts and field and (found := _in_unit(COLUMNS[field], parts[2] or parts[3])):
        return found
    return _FOR_BOTH_ENDS.get(key, ())


def _in_unit(column: Column, unit: str) -> Columns:
    measure = measure_of(column.title)
    return (replace(column, unit=unit),) if measure and measure.has(unit) else ()


def _in_our_words(key: str) -> str:
    """``b_end_s_tag`` and ``vlan_side_z`` are both ``z_vlan``."""
    sided = re.fullmatch(f"({_SIDE})(?:_(.+))?", key)
    side, rest = sided.groups("") if sided else ("", key)
    if not sided and (sided := re.fullmatch(f"(.+?)_({_SIDE})", key)):
        rest, side = sided.groups()
    rest = next((ours for ours, spelt in _SPELLINGS.items() if re.fullmatch(spelt, rest)), rest)
    letter = re.sub("end|side|_", "", side).replace("b", "z")
    ours = "_".join(filter(None, (letter, rest)))
    return ours if ours in _TITLES and key != "b" else key


def _key(title: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", tidy(title[:MAX_NAME_LENGTH]).casefold()))


def _resembles(key: str, known: str) -> bool:
    if sorted(key.replace("_", "")) == sorted(known.replace("_", "")):
        return True  # The same letters: vlan_a, mut, corouted.
    if len(known) < 4:
        return key in (f"{known}_end", f"end_{known}", f"{known}_size", f"{known}_bytes")
    is_cut_short = len(key) >= 4 and len(known) > 7 and known.startswith(key)
    is_inflected = key.startswith(known) and key[len(known) :] in ("ed", "ion", "_id", "_ids")
    has_odd_unit = known in _WITHOUT_UNIT and _slips(key.rpartition("_")[0], known) <= 1
    is_mistyped = _slips(key, known) <= (2 if len(known) > 7 else 1)
    return is_cut_short or is_inflected or has_odd_unit or is_mistyped


def _slips(typed: str, meant: str) -> int:
    """How many letters were added, left out or changed, counting up to 3."""
    if abs(len(typed) - len(meant)) > 2:
        return 3
    row = list(range(len(meant) + 1))
    for count, letter in enumerate(typed, 1):
        above, row = row, [count]
        for index, wanted in enumerate(meant):
            row.append(min(row[-1] + 1, above[index + 1] + 1, above[index] + (letter != wanted)))
    return min(row[-1], 3)
