"""The `[web]` section."""

from controller.config.address import ListenAddress
from controller.model.fields import Section


class WebConfig(Section):
    listen: ListenAddress = "127.0.0.1:8080"
