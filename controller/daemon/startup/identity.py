"""Recognising a site across restarts and changes of its configuration."""

import hashlib
import os
import secrets
import socket
from collections.abc import Iterable, Set
from pathlib import Path

import structlog

from controller.config import Config
from controller.daemon.startup.duplicate_check import refuse_duplicate_daemon
from controller.mqtt.native.messages import INBOUND
from controller.mqtt.sessions import has_session
from controller.store.database import Database
from controller.store.sites import SiteRecord, site_records, transformers_that_ran

log = structlog.get_logger()

_MOST_GUESSES = 10


def site_digest(config: Config) -> str:
    return _digest(config, (each.id for each in config.transformer))


def lease_client_id(config: Config, transformer_id: str) -> str:
    """Where daemons share the site, each transformer has a broker session of its own."""
    return f"{config.broker.client_id or 'ampherd'}-{_digest(config, [transformer_id])}"


def identify_site(config: Config, config_file: Path | None, database: Database) -> SiteRecord:
    """This start's record, continued from the last one. Raises if another daemon runs the site.

    A transformer counts as removed only if this very file listed it last. The broker session also
    follows the transformers to another file, as when a site's folder is moved.
    """
    site = _new_record(config, config_file)
    records = site_records(database)
    others = [each for each in records if each.key != site.key]
    own = next((each for each in records if each.key == site.key), None)
    previous = own or _closest(site, others)
    if own is not None:
        listed = site.transformers.union(*(each.transformers for each in others))
        site.removed = (own.transformers | own.removed) - listed
    if site.shared:
        return site

    unrecorded = transformers_that_ran(database).difference(
        *(each.transformers | each.removed for each in records)
    )
    is_upgrade = previous is None and bool(unrecorded & site.transformers)
    former = previous.transformers if previous else unrecorded if is_upgrade else set()
    elsewhere: set[str] = set()
    if config.broker.url is not None:
        elsewhere = refuse_duplicate_daemon(config, (site.removed | former) - site.transformers)
    site.removed -= elsewhere
    if elsewhere and previous and elsewhere & previous.transformers:
        # This store may be a copy of that daemon's, which is then using the session.
        log.warning(
            "another daemon controls transformers that this site had; using a new broker session",
            transformers=sorted(elsewhere),
        )
        site.removed = frozenset()
    elif previous is not None:
        site.client_id, site.subscriptions = previous.client_id, previous.subscriptions
    elif is_upgrade:
        names = _guess_former_transformers(config, site.transformers, unrecorded - elsewhere)
        site.client_id = _derived_client_id(config, names)
        site.subscriptions = frozenset(
            f"{site.prefix}/{name}/{pattern}" for name in unrecorded for pattern in INBOUND
        )
    if site.client_id is None:
        # Random, because a site that once had these transformers may still use their derived id.
        is_kept = config.store.is_postgres or config.store.file is not None
        random = f"ampherd-{secrets.token_hex(6)}"
        site.client_id = random if is_kept else _derived_client_id(config, site.transformers)
    return site


def _new_record(config: Config, config_file: Path | None) -> SiteRecord:
    # A pipe, or a file whose transformers the environment replaces, may stand for many sites.
    is_overridden = "AMPHERD_TRANSFORMER" in map(str.upper, os.environ)
    if config_file is not None and config_file.is_file() and not is_overridden:
        file = os.fsencode(os.path.normpath(config_file.absolute())).decode(errors="replace")
    else:
        file = f"configuration {site_digest(config)}"
    return SiteRecord(
        # A SQLite store is on one machine, and a container's host name changes.
        host=socket.gethostname() if config.store.is_postgres else "",
        file=file,
        prefix=config.broker.prefix,
        shared=config.cluster.shared,
        transformers=frozenset(each.id for each in config.transformer),
    )


def _closest(site: SiteRecord, others: list[SiteRecord]) -> SiteRecord | None:
    def in_common(other: SiteRecord) -> int:
        return len(other.transformers & site.transformers) * (other.prefix == site.prefix)

    return max(filter(in_common, others), key=in_common, default=None)


def _guess_former_transformers(config: Config, present: Set[str], stored: Set[str]) -> Set[str]:
    """For a store of release 0.1.0, which derived the client id and kept no record of it.

    Every guess includes a transformer that this daemon has locked, so no other uses its session.
    """
    kept, gone = frozenset(present & stored), sorted(stored - present)
    guesses = [frozenset(present), kept, frozenset(stored), *(kept | {name} for name in gone)]
    guesses = list(dict.fromkeys(guesses))[:_MOST_GUESSES]
    if len(guesses) > 1 and config.broker.url is not None and not config.broker.client_id:
        for names in guesses:
            is_present = has_session(config.broker, _derived_client_id(config, names))
            if is_present:
                return names
            if is_present is None:
                break
    return kept


def _derived_client_id(config: Config, transformer_ids: Iterable[str]) -> str:
    return f"ampherd-{_digest(config, transformer_ids)}"


def _digest(config: Config, transformer_ids: Iterable[str]) -> str:
    names = [config.broker.prefix, *sorted(transformer_ids)]
    return hashlib.sha256("/".join(names).encode()).hexdigest()[:12]
