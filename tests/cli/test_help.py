import re
import shlex

import pytest

from scanfem.cli.main import command, main


def help_of(capsys, *words):
    main([*words, "--help"])
    return capsys.readouterr().out


def test_no_sentence_is_cut_off(capsys):
    text = " ".join(help_of(capsys).split())
    for each in command.commands.values():
        assert " ".join(each.help.partition("\n\n")[0].split()) in text


@pytest.mark.parametrize("name", command.commands)
def test_each_option_stands_once_and_the_example_parses(name, capsys):
    text, own = help_of(capsys, name), command.commands[name]
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE)
    flags = [param.opts[-1] for param in own.params if param.opts[0][0] == "-"]
    assert sorted(listed) == sorted([*flags, "--help"])
    assert max(map(len, text.replace("scanfem", "").splitlines())) <= 110
    own.make_context(name, shlex.split(re.search(rf"Example:\n  scanfem {name} (.*)", text)[1]))


def test_common_options_come_first(capsys):
    text = help_of(capsys, "run")
    assert text.index("--youngs-modulus V") < text.index("--crop") < text.index("--smoother")
