"""The `[home_assistant]` section."""

from pydantic import Field

from controller.config.broker import BrokerConfig
from controller.config.mapping import Topic
from controller.model.fields import Section


class HomeAssistantConfig(Section):
    discovery: bool = False
    prefix: Topic = Field("homeassistant", description="Home Assistant's discovery prefix")

    def warnings(self, broker: BrokerConfig) -> list[str]:
        if not self.discovery or broker.url is not None:
            return []
        return [
            "Home Assistant is moving to MQTT 5, which the embedded broker does not speak; "
            "run Mosquitto and set broker.url"
        ]
