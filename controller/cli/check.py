"""`ampherd check`."""

import time

from controller.cli.shell import ConfigArgument, JsonOption, print_json, print_table


def check(config_file: ConfigArgument, as_json: JsonOption = False) -> None:
    """Validate the configuration and the files that it names."""
    from controller.config import load_config
    from controller.model.time import slot_edges
    from controller.mqtt.client import tls_context

    config = load_config(config_file)
    prices = config.prices.read(config.timezone)
    if config.broker.uses_tls:
        tls_context(config.broker)
    warnings = []
    if prices.estimated(slot_edges(time.time(), time.time(), 900)).any():
        warnings.append("no price is known for the present; plans will rest on an estimate")
    transformers = []
    for transformer in config.transformer:
        config.setup(transformer, prices)
        transformers.append(
            {
                "id": transformer.id,
                "capacity_kw": transformer.capacity_kw,
                "blind_limit_kw": transformer.blind_limit_kw,
                "circuits": len(transformer.circuit),
                "chargers": len(transformer.charger),
            }
        )
    if as_json:
        print_json({"ok": True, "transformers": transformers, "warnings": warnings})
        return
    headers = ["Transformer", "Capacity kW>", "Blind limit kW>", "Circuits>", "Listed chargers>"]
    print_table(headers, (each.values() for each in transformers))
    for warning in warnings:
        print(f"warning: {warning}")
    print(f"{config_file} is valid.")
