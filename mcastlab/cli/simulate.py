"""`mcastlab simulate`: the table of studies. Their modules import heavy libraries only to run."""

import typer

from mcastlab.cli.simulate_blocking import blocking
from mcastlab.cli.simulate_deflection import deflection, deflection_header
from mcastlab.cli.simulate_forest import forest
from mcastlab.cli.simulate_sweep import sweep_command

app = typer.Typer(no_args_is_help=True, help="Run simulation studies, without root or a lab.")
app.command("deflection")(sweep_command(deflection))
app.command("deflection-header")(deflection_header)
app.command("blocking")(sweep_command(blocking))
app.command("forest")(sweep_command(forest))
