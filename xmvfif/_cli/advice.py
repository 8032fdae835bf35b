"""Respell the library's messages for the shell.

``outliers='mask'`` becomes ``--outliers mask``. Advice that has no flag stays as it
is, with a note that it is Python. Quoted text is the user's, and is never changed.
"""

import re
import shlex
from collections.abc import Collection

from xmvfif._cli.flags import METHOD_FLAGS, as_flag

_IS_PYTHON = "That code is for Python; the shell has no flag for it."
# The arguments of `regrid` whose flags have other names.
_RENAMED = {"step": "regrid", "time": "dim"}
_CONSTANTS = ("True", "False", "None", "[]", "()")

_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")"""
_WORD = rf"{_QUOTED}|-?\d[\d.]*(?:e[-+]?\d+)?(?<!\.)|-?inf|nan"
_BRACKETS = r"\([^()]*\)"
for _ in range(3):  # No advice nests deeper.
    _BRACKETS = rf"\((?:[^()]|{_BRACKETS})*\)"
# An argument's bare name is also a plain word, except after one of these.
_BEFORE_A_NAME = re.compile(
    r"(^|\b(but|change|for|give|in|leave out|needs|neither|conflicts with) "
    rf"|\b(dim|{'|'.join(METHOD_FLAGS)}) n?or )$",
    re.IGNORECASE,
)
_PARTS = re.compile(
    rf"""{_QUOTED}
    | \.mvfif\.(?P<call>regrid|decompose)(?P<arguments>{_BRACKETS})
    | (?P<code>(?<![\w/])\w*(?:\.\w+)+{_BRACKETS}
        | (?<![\w/])(?:xarray|pandas|scipy)(?:\.\w+)+(?!\S*/))
    | (?<![^\s(])(?P<keyword>\w+)=
        (?P<value>{_WORD}|True|False|None|\.\.\.|\[[^]]*\]|(?:slice)?{_BRACKETS}|)
        (?=[,;:.)]*(?:\s|$))
    | (?<!\S)(?P<name>[a-z_]+)(?=[,;.]?(?:\s|$))""",
    re.VERBOSE,
)


def as_flags(message: str, options: Collection[str]) -> str:
    """Return a message in the words of a command that has flags for ``options``."""
    code = []

    def respell(part: re.Match[str]) -> str:
        if part["call"]:
            keywords = _PARTS.finditer(part["arguments"])
            flags = [respell(each) for each in keywords if each["keyword"]]
            if flags := ["--regrid"] * (part["call"] == "regrid") + flags:
                return " ".join(flags)
        if name := part["name"]:
            after_a_cue = _BEFORE_A_NAME.search(message[: part.start()])
            is_option = name in options and ("_" in name or after_a_cue)
            return as_flag(name) if is_option else name
        if part["keyword"]:
            name = _RENAMED.get(part["keyword"], part["keyword"])
            if name in options and (flag := _with_value(name, part["value"])):
                return flag
            if name in METHOD_FLAGS or part["value"] in _CONSTANTS:
                code.append(part[0])
        if part["code"] or part["call"]:
            code.append(part[0])
        return part[0]

    text = _PARTS.sub(respell, message)
    if code and "Python" not in text:
        return f"{text.removesuffix('.')}. {_IS_PYTHON}"
    return text


def _with_value(name: str, value: str) -> str | None:
    """Return the flag for a value as Python writes it, if there is one."""
    if value in ("True", "False"):
        return as_flag(name if value == "True" else f"no_{name}")
    if value in _CONSTANTS:
        return None
    words = [
        shlex.quote(word[1:-1]) if word[0] in "'\"" else word
        for word in re.findall(_WORD, value)
    ]
    return " ".join([as_flag(name), *words])
