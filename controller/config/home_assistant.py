"""The `[home_assistant]` section."""

from controller.model.fields import Section


class HomeAssistantConfig(Section):
    discovery: bool = False
