"""The `ampherd` command. Each subcommand imports what it needs when it runs."""

from controller.cli.backup import backup, restore
from controller.cli.check import check
from controller.cli.import_store import import_store
from controller.cli.init import init
from controller.cli.plan import plan
from controller.cli.prices import prices
from controller.cli.run import run
from controller.cli.sessions import sessions
from controller.cli.shell import new_app, run_app
from controller.cli.statements import statements
from controller.cli.status import status

app = new_app("EV charging aggregator: many cars on one transformer.")
for command in (
    init, check, run, status, sessions, statements, plan, prices, backup, restore, import_store,
):  # fmt: skip
    app.command()(command)


def main() -> None:
    run_app(app)
