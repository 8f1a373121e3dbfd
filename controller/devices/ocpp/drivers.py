"""Which RFID tags may charge."""

from controller.adapter import Hub
from controller.model.audit import RefusedTag
from controller.model.drivers import tag_key
from controller.model.time import to_datetime


class Drivers:
    def __init__(self, hub: Hub) -> None:
        self._hub = hub

    @property
    def takes_anyone(self) -> bool:
        return self._hub.config.ocpp.authorize == "anyone"

    @property
    def erased_tags(self) -> frozenset[str]:
        return self._hub.archive.drivers.directory.erased_tags

    def authorise(self, tag: str, *, is_secret: bool = False) -> tuple[str | None, bool]:
        """The tag for receipts, as the operator wrote it, and whether to charge."""
        directory, key = self._hub.archive.drivers.directory, tag_key(tag)
        if (account := directory.with_tag(tag)) is not None:
            return directory.spelling(tag), not account.blocked
        tags = (each.tag for each in self._hub.config.driver)
        listed = next((each for each in tags if tag_key(each) == key), None)
        unlisted = None if is_secret else tag or None
        return listed or unlisted, listed is not None or self.takes_anyone

    def refuse(self, tag: str, transformer_id: str, charger_id: str, *, is_secret: bool) -> str:
        """Offers an unknown tag to the operator. Returns what the status says was refused."""
        drivers = self._hub.archive.drivers
        if drivers.directory.with_tag(tag) is not None:
            return "a driver who is blocked"
        if tag and not is_secret:
            time = to_datetime(self._hub.clock.now().utc_s)
            drivers.note_refusal(RefusedTag(tag, transformer_id, charger_id, time))
        what = "a key code" if is_secret else f"the tag {tag!a}"
        return f"{what}; give it to a driver on the Drivers page to allow it"
