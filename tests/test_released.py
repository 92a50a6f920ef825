"""Every name, argument and flag of the first release is still there.

A line of ``released.txt`` has a name and its arguments, with ``=`` after the optional ones and
``*`` before the keywords. A line that starts with ``$`` has a command and its flags.
"""

import inspect
import operator
import re
from pathlib import Path

import pytest

import opalg
import opalg.cli

LINES = [line.split() for line in Path(__file__).with_name("released.txt").read_text().splitlines()]


@pytest.mark.parametrize("line", [w for w in LINES if w[0] != "$"], ids=lambda words: words[0])
def test_a_released_call_still_binds(line):
    name, *words = line
    member = operator.attrgetter(name)(opalg)
    if not words:
        return
    signature, names = inspect.signature(member), [w.rstrip("=") for w in words]
    positional = names[: [*names, "*"].index("*")]
    assert list(signature.parameters)[: len(positional)] == positional
    signature.bind_partial(*positional)
    signature.bind(**{n: None for n in names if n != "*"})
    signature.bind(**{w: None for w in words if w[-1] not in "=*"})


@pytest.mark.parametrize("line", [w[1:] for w in LINES if w[0] == "$"], ids=lambda words: words[0])
def test_a_released_command_has_its_flags(line, capsys):
    command, *flags = line
    with pytest.raises(SystemExit):
        opalg.cli.parser().parse_args([command, "--help"])
    assert set(flags) <= set(re.findall(r"-[\w-]+", capsys.readouterr().out))
