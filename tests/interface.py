"""The public interface as lines of text. Run it to print a release's record."""

import dataclasses
import inspect

import mne_optarray as opt
from mne_optarray.cli import _make_parser


def describe_function(name, function):
    yield name
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name == "self":
            continue
        yield f"{name}({argument.name})"
        if argument.kind is argument.POSITIONAL_OR_KEYWORD:
            yield f"{name}({argument.name}) at {place}"
        if argument.default is not argument.empty:
            yield f"{name}({argument.name}={argument.default!r})"


def describe_class(name, kind):
    yield name
    members = {*vars(kind)}
    if dataclasses.is_dataclass(kind):
        members |= {field.name for field in dataclasses.fields(kind)}
    for member in sorted(m for m in members if not m.startswith("_")):
        if inspect.isfunction(method := getattr(kind, member, None)):
            yield from describe_function(f"{name}.{member}", method)
        else:
            yield f"{name}.{member}"


def list_commands():
    return _make_parser()._subparsers._group_actions[0].choices


def describe_interface():
    for name in opt.__all__:
        item = getattr(opt, name)
        describe = describe_class if inspect.isclass(item) else describe_function
        yield from describe(name, item)
    yield from describe_function("MultipoleParameters", opt.MultipoleParameters)
    for command, parser in list_commands().items():
        for action in parser._actions:
            for flag in action.option_strings:
                yield f"{command} {flag}"
                yield from (f"{command} {flag} {word}" for word in action.choices or ())


if __name__ == "__main__":
    print("\n".join(dict.fromkeys(describe_interface())))  # noqa: T201
