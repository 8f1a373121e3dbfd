"""A user who answers a reader's questions with nothing but what its messages offer."""

import re
import shlex

from controller.model.errors import InputError

_FROM_LIST = re.compile(r"choose with (.*?) from: (.*)")
_FLAG = re.compile(r"--[a-z-]+ [^\s;,]+")
_KEY = re.compile(r'(\b(?:prices|base_load)\.\w+) = ("[^"]*"(?: or "[^"]*")*)')


def offered(message):
    """Every setting that a message proposes, ready to be typed."""
    if choice := _FROM_LIST.search(message):
        is_flag = choice[1].startswith("--")
        values = choice[2].splitlines()[0].split(", ")
        quote = shlex.quote if is_flag else str
        return [re.sub('(?:NAME|VALUE)(?="?$)', quote(value), choice[1]) for value in values]
    keys = _KEY.findall(message)
    return _FLAG.findall(message) + [f"{k} = {v}" for k, vs in keys for v in vs.split(" or ")]


def follow(attempt, *answers):
    """Calls `attempt(settings, messages)`. Each answer must end one of the offered settings."""
    settings, messages = [], []
    for answer in answers:
        try:
            attempt(settings, messages)
        except InputError as error:
            messages.append(str(error))
            fitting = [each for each in offered(str(error)) if each.rstrip("\"'").endswith(answer)]
            assert fitting, f"{answer!r} is not offered by: {error}"
            settings.append(fitting[0])
        else:
            raise AssertionError(f"nothing was asked before {answer!r}")
    return attempt(settings, messages)
