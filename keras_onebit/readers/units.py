"""Units, as headings spell them."""

import re
import unicodedata

DAY = 86_400
_SECOND = re.compile(r"(milli|micro|nano|pico|[muμnp]?)(?:s|secs?|seconds?|sek|sekunden?)")
_OTHER_TIMES = {"min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0, "millis": 1e-3}
_OTHER_TIMES |= {"days": DAY}
_SYMBOL = re.compile(r"[kMmuμnp]?(?:V|A|W|Pa|Hz|g|N|T|m|bar|Ω|S|K)|dB\w*|%|°.?|[-–—]+|.+/.+")
_WORD = re.compile(
    r"(?:milli|micro)?(?:volt|amp|ampere|watt|ohm)s?|mmhg|bpm|rpm|a\.?u\.?|nu|adu|lsb|counts?"
    r"|deg\w*|sequence|units?|.*(?:h:mm|m:ss).*",
    re.IGNORECASE,
)
_BRACKETED = re.compile(
    r"(.*?)\s*[(\[（]\s*([^\s\d()\[\]][^\s()\[\]]{0,15}?|\w+ since [^()\[\]]+)\s*[)\]）]"
)
_SUFFIXED = re.compile(r"(.+?)\s*(?:[_/,]| in | )\s*(\S+)")
_SHORT = {"volt": "V", "volts": "V", "ampere": "A", "amp": "A", "amps": "A", "watt": "W"}
_POWERS = {
    -12: "p|(?i:pico)",
    -9: "n|(?i:nano)",
    -6: "[uUμΜ]|(?i:mi[ck]ro)",
    -3: "m|(?i:milli)",
    -2: "c|(?i:centi)",
    0: "",
    2: "h|(?i:hecto)",
    3: "[kK]|(?i:kilo)",
    6: "M|(?i:mega)",
    9: "G|(?i:giga)",
}
# Only listed units take a prefix, or "min" would be a thousandth of an inch.
_UNITS = (
    "(?i:v|volts?)",
    "A|(?i:amps?|amp[eè]res?)",
    "W|(?i:watts?)",
    "Ω|(?i:ohms?)",
    "S|(?i:siemens)",
    "T|(?i:teslas?)",
    "N|(?i:newtons?)",
    "Pa|(?i:pascals?)",
    "Hz|(?i:hertz)",
    "m|(?i:met(?:er|re)s?)",
    "s|(?i:secs?|seconds?)",
    "[lL]|(?i:lit(?:er|re)s?)",
    *("g", "bar", "rad", "mol", "F", "J", "K"),
)


def unit_and_epoch(unit: str) -> tuple[str, str]:
    """Split `ms since 2020-01-01`."""
    unit, *epoch = re.split(" (?:since|after|from) ", unit, maxsplit=1)
    return unit, "".join(epoch)


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None for any other unit. An epoch may follow it."""
    unit = unit_and_epoch(unicodedata.normalize("NFKC", unit).lower())[0].strip()
    if match := _SECOND.fullmatch(unit):
        power = next(power for power, prefix in _POWERS.items() if re.fullmatch(prefix, match[1]))
        return 1 / 10**-power
    return _OTHER_TIMES.get(unit)


def seconds_named(name: str) -> float | None:
    """The unit of time that a name such as `millis`, `seconds_elapsed` or `timeMs` holds."""
    words = re.findall(r"[A-Z]?[a-zµ]+|[A-Z]+", name)
    units = [name] if len(name) > 1 else []
    units += [word for word in words if word[1:] and word != "min"]
    return next(filter(None, map(seconds_in, units)), None)


def is_unit(cell: str) -> bool:
    """Whether a cell is surely a unit, or the dash that stands for none."""
    cell = unicodedata.normalize("NFKC", cell)
    return bool(
        _SYMBOL.fullmatch(cell)
        or _WORD.fullmatch(cell)
        or seconds_in(cell)
        or re.fullmatch(r"[(\[].*[)\]]", cell)
    )


def is_frequency(cell: str) -> bool:
    return bool(re.fullmatch(r"\d[\d.]* ?k?(?:hz|hertz|sps)", cell, re.IGNORECASE))


def unit_symbol(cell: str) -> str:
    """Tidy a unit: `(Volt)` gives `V`, and a dash gives nothing."""
    cell = cell.strip("()[]-–— ")
    return _SHORT.get(cell.lower(), cell)


def name_and_unit(title: str) -> tuple[str, str]:
    """Split `CH1 (mV)`, `CH1 [mV]` or `time_ms`. A title without a unit is returned whole."""
    if match := _BRACKETED.fullmatch(title):
        return match[1], unit_symbol(match[2])
    match = _SUFFIXED.fullmatch(title)
    if match and (seconds_in(match[2]) or re.fullmatch(r"[muµμ]?V", match[2])):
        return title, match[2]
    return title, ""


def same_unit(first: str, second: str) -> bool:
    """Whether two units differ at most in how they spell micro."""
    plain = {unicodedata.normalize("NFKC", unit).replace("μ", "u") for unit in (first, second)}
    return len(plain) == 1


def power_of_ten(unit: str, target: str) -> int | None:
    """The power of ten that takes a value in `unit` to `target`, if there is one."""
    if same_unit(unit, target):
        return 0
    ours, theirs = _parsed(unit), _parsed(target)
    return ours[0] - theirs[0] if ours and theirs and ours[1:] == theirs[1:] else None


def _parsed(unit: str) -> tuple[int, str, str] | None:
    """The prefix's power of ten, the plain unit, and what that is divided by."""
    head, _, divisor = unicodedata.normalize("NFKC", unit).strip().partition("/")
    for plain in _UNITS:
        for exponent, prefix in _POWERS.items():
            if re.fullmatch(f"(?:{prefix})[- ]?(?:{plain})", head.strip()):
                return exponent, plain, divisor.strip()
    return None
