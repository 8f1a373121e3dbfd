"""The `[home_assistant]` section."""

from pydantic import Field

from controller.config.mapping import Topic
from controller.model.fields import Section


class HomeAssistantConfig(Section):
    discovery: bool = False
    prefix: Topic = Field("homeassistant", description="Home Assistant's discovery prefix")
