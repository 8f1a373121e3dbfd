"""Names that stay the same after a restart."""

import hashlib

from controller.config import Config


def site_digest(config: Config) -> str:
    names = [config.broker.prefix, *sorted(each.id for each in config.transformer)]
    return hashlib.sha256("/".join(names).encode()).hexdigest()[:12]


def client_id(config: Config, *, part: bool = False) -> str:
    """By it the broker hands over what it kept. A `part` holds one transformer of a cluster."""
    chosen = config.broker.client_id
    return chosen if chosen and not part else f"{chosen or 'ampherd'}-{site_digest(config)}"
