"""Command-line options, made from the settings so that names, defaults and help stand once."""

from collections.abc import Callable
from typing import Any, Literal, get_args, get_origin

import click

import scanfem
from scanfem.base.groups import Group
from scanfem.base.settings import RunSettings, ScanSettings

Command = Callable[..., Any]


def settings_options(
    *groups: type[Group], but: tuple[str, ...] = ()
) -> Callable[[Command], Command]:
    """An option for each setting. Values stay text: the settings parse them and give defaults."""

    def decorate(command: Command) -> Command:
        fields = {name: field for group in groups for name, field in group.model_fields.items()}
        names = sorted(
            (name for name in fields if name not in but),
            key=lambda name: name in RunSettings.model_fields,
        )
        for name in reversed(names):
            field = fields[name]
            flag, text = "--" + name.replace("_", "-"), field.description
            if field.annotation is bool:
                command = click.option(flag, is_flag=True, help=text)(command)
                continue
            if isinstance(extra := field.json_schema_extra, dict):
                command = click.option(flag, metavar=extra["repeated"], multiple=True, help=text)(
                    command
                )
                continue
            kinds = (field.annotation, *get_args(field.annotation))
            choices = [
                get_args(kind)
                for kind in kinds
                if get_origin(kind) is Literal and name != "threshold"
            ]
            metavar = "|".join(choices[0]) if choices else "VALUE"
            if len(metavar) > 40:  # it would not wrap
                metavar, text = "NAME", f"{text} One of {', '.join(choices[0])}."
            if not field.is_required() and field.default is not None:
                text = f"{text}  [default: {field.default}]"
            command = click.option(flag, metavar=metavar, help=text)(command)
        return command

    return decorate


mask_option = click.option(
    "--mask", metavar="IMAGE", help="Keep only where this image is not zero."
)


def read_scan(path: str, options: dict[str, Any]) -> "scanfem.Scan":
    """Read a scan with those of a command's options that say how."""
    return scanfem.read(path, **{name: options[name] for name in ScanSettings.model_fields})
