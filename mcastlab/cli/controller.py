"""`mcastlab controller` and `mcastlab schemes`."""

import os
import shlex
import sys
from typing import Annotated

import typer

from controller.schemes import SCHEMES, find
from mcastlab.cli.options import SchemeName, passes_flags_on
from mcastlab.cli.output import JsonFlag, print_json, print_table


@passes_flags_on
def controller(
    context: typer.Context,
    topology: Annotated[
        str | None, typer.Option(metavar="TOPOLOGY", help="Names, BFR-ids and metrics.")
    ] = None,
    scheme: SchemeName = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="A scheme's setting.")
    ] = None,
) -> None:
    """Run ryu-manager controller.app. Other flags and apps go to ryu-manager."""
    settings = {"TOPOLOGY": topology, "SCHEME": scheme, "OPTIONS": shlex.join(option or ())}
    os.environ.update({f"MCASTLAB_{key}": text for key, text in settings.items() if text})
    # A fresh interpreter, since eventlet must patch the standard library before its first use.
    start = "from agents.switch.manager import main; main(default_app='controller.app')"
    os.execv(sys.executable, [sys.executable, "-P", "-c", start, *context.args])


def schemes(json: JsonFlag = False) -> None:
    """List the schemes and their options."""
    described = {
        name: [
            {"name": key, "default": field.default, "help": field.description}
            for key, field in find(name).options_type.model_fields.items()
        ]
        for name in SCHEMES
    }
    if json:
        print_json({"schemes": [{"name": n, "options": o} for n, o in described.items()]})
        return
    rows = [
        (name, *option.values())
        for name, options in described.items()
        for option in options or [dict.fromkeys("abc")]
    ]
    print_table("", ("Scheme", "Option", "Default", "Meaning"), rows)
