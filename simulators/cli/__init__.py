"""The `ampherd-sim` command. Each subcommand imports what it needs when it runs."""

from controller.cli.shell import new_app, run_app
from simulators.cli.demo import demo
from simulators.cli.faults import faults
from simulators.cli.fleet import fleet
from simulators.cli.panel import panel
from simulators.cli.regulation import regulation
from simulators.cli.rehearse import rehearse
from simulators.cli.replay import replay
from simulators.cli.study import study

app = new_app("Simulated fleets for Ampherd.")
for command in (demo, fleet, rehearse, replay, panel, study, regulation, faults):
    app.command()(command)


def main() -> None:
    run_app(app)
