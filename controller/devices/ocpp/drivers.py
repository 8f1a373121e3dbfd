"""Which RFID tags may charge."""

from controller.config import Config


class Drivers:
    def __init__(self, config: Config) -> None:
        self.takes_anyone = config.ocpp.authorize == "anyone"
        self._tags = {driver.tag.casefold(): driver.tag for driver in config.driver}

    def authorise(self, tag: str, *, is_secret: bool = False) -> tuple[str | None, bool]:
        """The driver's name for receipts, and whether to charge. OCPP's tags ignore case."""
        listed = self._tags.get(tag.casefold())
        unlisted = None if is_secret else tag or None
        return listed or unlisted, listed is not None or self.takes_anyone
