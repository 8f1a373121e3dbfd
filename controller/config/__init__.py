"""The configuration file, one module per section."""

from controller.config.file import Config, load_config

__all__ = ["Config", "load_config"]
