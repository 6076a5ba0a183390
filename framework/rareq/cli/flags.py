"""The flags that plugins bring, which describe a model in place of a file."""

import re
import warnings
from typing import Any

import attrs
import click

from rareq.cli import options, output
from rareq.errors import InputError, Notice
from rareq.host import shorthands


class _PluginOption(click.Option):
    """A flag of a shorthand."""


class ModelCommand(click.Command):
    """A command that also takes the flags of every installed shorthand."""

    def parse_args(self, context: click.Context, arguments: list[str]) -> list[str]:
        """A plugin that is switched off must not be imported, so that switch is read first."""
        switch = click.Option(["--disable-plugin", "names"], multiple=True)
        finder = click.Command(None, params=[switch], add_help_option=False)
        lenient = {"ignore_unknown_options": True, "allow_extra_args": True}
        found = finder.make_context(None, list(arguments), None, **lenient)
        options.switch_off(found.params["names"])
        taken = {parameter.name for parameter in self.params}
        taken |= {text[2:].replace("-", "_") for own in self.params for text in own.opts}
        self.params[1:1] = [own for name, own in _options().items() if name not in taken]
        return super().parse_args(context, arguments)

    def invoke(self, context: click.Context) -> Any:
        """With flags in place of a file, an error's advice must be followed with a flag too."""
        has_file = context.params.get("file") is not None
        try:
            return super().invoke(context)
        except InputError as error:
            if has_file or not (ways := _ways_to_follow(str(error))):
                raise
            raise InputError(f"{error}. With flags, that is {' or '.join(ways)}") from None


def _ways_to_follow(message: str) -> list[str]:
    """The flags that stand for the keys which this message advises, as in "set key = 1"."""
    advised = set(re.findall(r"(\w+) = ", message)) | set(re.findall(r"[sS]et (\w+)", message))
    flags = (pair for own in shorthands.installed().values() for pair in own.flags.items())
    return [
        f"{_spelt(name)} {flag.metavar}" for name, flag in flags if advised & {*flag.stands_for}
    ]


def _spelt(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _all_of(names: tuple[str, ...]) -> str:
    flags = " and ".join(map(_spelt, names))
    return f"both {flags}" if len(names) == 2 else flags


def _options() -> dict[str, click.Option]:
    found: dict[str, click.Option] = {}
    for shorthand in shorthands.installed().values():
        for name, flag in shorthand.flags.items():
            value: dict[str, Any] = {"is_flag": True, "default": None}
            if flag.type is list:
                value = {"multiple": True, "metavar": flag.metavar}
            elif flag.type is not bool:
                parse = options.whole_number if flag.type is int else flag.type
                value = {"type": parse, "metavar": flag.metavar}
            found.setdefault(name, _PluginOption([_spelt(name)], help=flag.help, **value))
    return found


@attrs.frozen
class Flags:
    """The values of those flags that were `given`."""

    given: dict[str, object]

    @classmethod
    def taken_from(cls, settings: dict[str, Any]) -> "Flags":
        """Removes them from the `settings` of the command at work."""
        every = click.get_current_context().command.params
        names = [str(own.name) for own in every if isinstance(own, _PluginOption)]
        values = {name: settings.pop(name) for name in names}
        return cls({name: value for name, value in values.items() if value not in (None, ())})

    def beside_file(self) -> dict[str, object]:
        """The keys that the flags set in a model file. Any other flag is refused.

        The file may also be the second match of a pattern that the shell expanded, so the message
        may suggest quotes.
        """
        flags = (pair for own in shorthands.installed().values() for pair in own.flags.items())
        keys = {name for name, flag in flags if flag.is_key}
        if others := [name for name in self.given if name not in keys]:
            required = {name for own in shorthands.installed().values() for name in own.required}
            remedy = "set that in the file"
            if required & set(self.given):
                remedy = "put a pattern such as 'access.log*' in quotes"
            raise InputError(f"give a model file or {_spelt(others[0])}, not both; {remedy}")
        return self.given

    def model(self, is_first_version: bool) -> dict[str, Any]:
        """The model's keys. For a checkpoint of version 1, newer flags take their old values."""
        installed = shorthands.installed().values()
        fitting = (
            own for own in installed if set(own.required) <= set(self.given) <= set(own.flags)
        )
        if (shorthand := next(fitting, None)) is None:
            ways = (_all_of(own.required) for own in installed)
            raise InputError(", or ".join(["give a MODEL file", *ways]))
        values = dict(self.given)
        for name, flag in shorthand.flags.items():
            if is_first_version and flag.earlier is not ...:
                values[name] = flag.earlier
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            keys = shorthand.function(**values)
        output.warn(Notice("", str(own.message)) for own in caught or ())
        return keys
