"""The public interface as it is now. At a release, pin it with: python tests/interface.py"""

import argparse
import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path

import gkms_jax as gkms
from gkms_jax.cli import COMMANDS

PINNED = Path(__file__).parent / "data" / "interface.json"


def public_objects():
    objects = {name: getattr(gkms, name) for name in gkms.__all__}
    for module_name in ("comparators", "plot"):
        module = objects[module_name]
        objects |= {f"{module_name}.{name}": getattr(module, name) for name in module.__all__}
    return objects


def parameters(thing):
    """Each name, then "=" if it has a default, then "@" and its position unless keyword-only."""
    is_record = dataclasses.is_dataclass(thing) or hasattr(thing, "_fields")
    if not (inspect.isfunction(thing) or is_record):
        return []
    entries = []
    for index, parameter in enumerate(inspect.signature(thing).parameters.values()):
        if parameter.kind == parameter.VAR_KEYWORD:
            entries.append(f"**{parameter.name}=")  # it has no position, and may be left out
            continue
        default = "" if parameter.default is parameter.empty else "="
        position = "" if parameter.kind == parameter.KEYWORD_ONLY else f"@{index}"
        entries.append(parameter.name + default + position)
    return entries


def flags(command):
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"gkms_jax.cli.{command}").add_arguments(parser)
    return sorted(parser._option_string_actions)


def interface():
    """Every public name with its parameters or fields, and every command with its flags."""
    names = {name: parameters(thing) for name, thing in public_objects().items()}
    return names | {f"gkms {command}": flags(command) for command in COMMANDS}


if __name__ == "__main__":
    lines = [f" {json.dumps(name)}: {json.dumps(entries)}" for name, entries in interface().items()]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
