"""What goes wrong, and when."""

import asyncio
import random
from contextlib import asynccontextmanager
from dataclasses import dataclass
from itertools import cycle

from tests.opcua.rig import Proxy

DAY, SPELL = 1440, 720  # rows; each spell has one outage
KILLS_UNTIL = 20  # spells


@dataclass(frozen=True)
class Outage:
    kind: str
    start: int  # row
    end: int
    linger: float  # seconds more, so that some stalls outlast the client's timeout
    hasty: bool  # the plant speeds on at the first new row, so the next outage may strike a backfill


def schedule(days, seed, database):
    chance, spells = random.Random(seed), days * DAY // SPELL
    kinds = cycle(("cut", "refusal", "stall", *["database"] * database))
    for spell in range(spells):
        kind = "kill" if spell % 2 == 0 and spell < min(spells / 3, KILLS_UNTIL) else next(kinds)
        length = round(10 * 60 ** chance.random())  # 10 min to 10 h
        start = spell * SPELL + chance.randrange(60, SPELL - length - 10)
        linger = chance.uniform(0, 15) * (kind == "stall")
        yield Outage(kind, start, start + length, linger, chance.random() < 0.3)


class Cable(Proxy):
    @asynccontextmanager
    async def refusing(self):
        self._listener.close()
        yield
        self._listener = await asyncio.start_server(self._connect, "127.0.0.1", self.port)
