"""Who owns which transformer: expiring claims, decided by PostgreSQL's row locks and its clock."""

import math
from collections.abc import Collection, Sequence
from datetime import timedelta

from sqlalchemy import Connection, func, select
from sqlalchemy.dialects.postgresql import insert

from controller.store.database import Database, put_rows
from controller.store.tables import claims, daemons, postgres_sessions


class Claims:
    """One daemon's claims. Every call may block, and may raise `ServiceError`."""

    def __init__(
        self, database: Database, site: str, transformer_ids: Sequence[str], lasting_s: float
    ) -> None:
        """Daemons with the same `site` spread these transformers between them."""
        self._database = database
        self._site = site
        self._names = list(transformer_ids)
        self._mine = claims.c.daemon_id == database.client
        self._expiry = func.now() + timedelta(seconds=lasting_s)

    def enrol(self) -> None:
        with self._database.writing() as connection:
            rows = [{"transformer_id": name} for name in sorted(self._names)]
            put_rows(connection, claims, rows, replace=False)
            connection.execute(daemons.delete().where(daemons.c.expires < func.now()))

    def renew(self, *, able: bool) -> tuple[set[str], int]:
        """Returns the claims that are still ours, and how many we should hold.

        A daemon that is not `able` to control should hold none, if another is alive.
        """
        with self._database.autocommitting() as connection:
            if able:
                me = {"id": self._database.client, "site": self._site, "expires": self._expiry}
                present = insert(daemons).values(me)
                connection.execute(present.on_conflict_do_update(index_elements=["id"], set_=me))
            renewal = claims.update().where(self._mine).values(expires=self._expiry)
            held = set(connection.scalars(renewal.returning(claims.c.transformer_id)))
            alive = daemons.c.site == self._site, daemons.c.expires > func.now()
            members = connection.scalars(select(daemons.c.id).where(*alive)).all()
        if able:
            return held, math.ceil(len(self._names) / max(len(members), 1))
        return held, 0 if set(members) - {self._database.client} else len(held)

    def take(self, most: int, *, also_expired: bool) -> list[str]:
        ours = claims.c.transformer_id.in_(self._names)
        free, expired = claims.c.daemon_id.is_(None), claims.c.expires < func.now()
        found = select(claims.c.transformer_id).where(
            ours, free | expired if also_expired else free
        )
        found = found.order_by(claims.c.transformer_id).limit(most)
        chosen = found.with_for_update(skip_locked=True).cte().prefix_with("MATERIALIZED")
        with self._database.autocommitting() as connection:
            if also_expired:
                # A daemon that froze in the middle of a commit would keep its claims locked.
                late = select(claims.c.daemon_id).where(ours, expired, ~self._mine)
                connection.execute(
                    select(func.pg_terminate_backend(postgres_sessions.c.pid)).where(
                        postgres_sessions.c.application_name.in_(late),
                        postgres_sessions.c.usename == func.current_user(),
                        postgres_sessions.c.xact_start.is_not(None),
                    )
                )
            taking = claims.update().where(claims.c.transformer_id.in_(select(chosen)))
            taking = taking.values(daemon_id=self._database.client, expires=self._expiry)
            return list(connection.scalars(taking.returning(claims.c.transformer_id)))

    def release(self, transformer_ids: Collection[str]) -> None:
        with self._database.autocommitting() as connection:
            these = claims.update().where(self._mine, claims.c.transformer_id.in_(transformer_ids))
            connection.execute(these.values(daemon_id=None, expires=None))

    def leave(self) -> None:
        with self._database.autocommitting() as connection:
            connection.execute(daemons.delete().where(daemons.c.id == self._database.client))
        self.release(self._names)

    def pin(self, connection: Connection, transformer_ids: Collection[str]) -> set[str]:
        """Returns those that we own, and locks their claims until the transaction ends."""
        query = select(claims.c.transformer_id)
        query = query.where(self._mine, claims.c.transformer_id.in_(transformer_ids))
        return set(connection.scalars(query.with_for_update(read=True, key_share=True)))
