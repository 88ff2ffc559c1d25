"""A parser that answers a mistake with its remedy, not with a page of usage."""

import argparse
import difflib
import os
import re
import shlex
from collections.abc import Sequence
from itertools import takewhile
from typing import Any, NoReturn

_SWITCHES = {
    "--robust": "Leave it out for the automatic choice, or give --robust or --no-robust alone.",
    "--progress": "Give --progress or --no-progress alone.",
}


class CommandParser(argparse.ArgumentParser):
    """The parser of the program, or of one command. Inputs may stand anywhere among the options."""

    _has_commands = False

    def add_subparsers(self, **options: Any) -> Any:
        self._has_commands = True
        return super().add_subparsers(**options)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if self._has_commands:
            return super().parse_known_args(args, namespace)
        words = list(args)
        self._check_options(words[: words.index("--")] if "--" in words else words)
        parsed, rest = super().parse_known_args(words, namespace)
        if rest and hasattr(parsed, "inputs") and not any(word.startswith("-") for word in rest):
            # Whether argparse takes inputs that follow an option depends on the version of Python.
            parsed.inputs, rest = [*parsed.inputs, *rest], []
        if rest:
            self.error(f"{shlex.join(rest)} is more than this command takes")
        return parsed, rest

    def _check_options(self, words: Sequence[str]) -> None:
        known = self._option_string_actions  # argparse has no public list of the options in its groups.
        for place, word in enumerate(words):
            name, attached, _ = word.partition("=")
            if name not in known and re.fullmatch(r"--?[a-zA-Z][\w-]+", name) and name[:2] not in known:
                close = difflib.get_close_matches(name, known, 1, cutoff=0.7) or [
                    option for option in known if len(option) > 2 and name.startswith(option)
                ]
                self.error(f"There is no option {name}." + (f" Did you mean {close[0]}?" if close else ""))
            if name in known and known[name].nargs in (0, None):
                end = place + 1 + (known[name].nargs is None and not attached)
                self._check_stray(name, words[place:end], words[end:])

    def _check_stray(self, name: str, option: Sequence[str], following: Sequence[str]) -> None:
        """Refuse a word after an option that was meant as part of its value, not as an input."""
        if not following or not _is_stray(following[0]):
            return
        if len(option) == 1 and "=" not in option[0]:
            if following[0].lower() in ("auto", "true", "false", "yes", "no", "on", "off", "0", "1"):
                self.error(f"{name} takes no value. " + _SWITCHES.get(name, f"Leave out {following[0]}."))
            return
        value = [option[-1].removeprefix(f"{name}="), *takewhile(_is_stray, following)]
        if name == "--columns":
            self.error(f"--columns takes one list with commas: --columns {shlex.quote(','.join(value))}")
        if name == "--features" and ":" not in value[0]:
            self.error(f"{value[1]} is no file or folder. If it names more features, repeat --features")
        timed = name in ("--lag", "--dt", "--memory") and re.fullmatch(r"[^\W\d]{1,3}", following[0])
        if timed or name == "--features":
            self.error(f"{name} takes one value. Quote it: {name} {shlex.quote(' '.join(value))}")

    def error(self, message: str) -> NoReturn:
        if match := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            close = difflib.get_close_matches(match[1], re.findall(r"[\w-]+", match[2]), 1)
            message += f". Did you mean {close[0]}?" if close else ""
        stop = "" if message.endswith((".", "?")) else "."
        self.exit(2, f"koopstream: error: {message}{stop} See `{self.prog} --help`.\n")


def _is_stray(word: str) -> bool:
    """Neither an option nor a file, a folder or a pattern."""
    looks_like_path = re.search(r"[/*?]|\.[a-zA-Z]", word)
    return not (word.startswith("-") or looks_like_path or os.path.exists(word))
