"""`mcastlab simulate`: the table of studies."""

import typer

app = typer.Typer(no_args_is_help=True, help="Run simulation studies, without root or a lab.")
