"""`ampherd-sim rehearse`."""

from pathlib import Path

from controller.cli.run import stop_on_signal
from controller.cli.shell import ConfigArgument, TransformerOption


def rehearse(
    config_file: ConfigArgument = Path("ampherd.toml"), transformer: TransformerOption = None
) -> None:
    """Emulate a site's MQTT chargers and meters. Only before the real ones are connected.

    Type `car`, `load` or `meter` to switch one of them on or off. Ctrl-D ends it.
    """
    from controller.config import load_config
    from simulators.experiments.rehearsal import Rehearsal

    config = load_config(config_file)
    site = config.transformer_named(transformer) if transformer else config.transformer[0]
    Rehearsal(config, site).run(stop_on_signal())
