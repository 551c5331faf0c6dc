"""The servers that can each deliver the same tags, and the choice among them (Part 4, 6.6.2.4.5).

Those that are not in use each keep a session that reads only their state and ServiceLevel.
"""

import asyncio
import math
from dataclasses import dataclass, field
from time import monotonic

from asyncua import ua

from service.sources.opcua.reasons import LinkError, explain
from service.sources.opcua.retry import Backoff
from service.sources.opcua.session.condition import HEALTHY, NO_DATA, Condition
from service.sources.opcua.session.quirks import Quirks
from service.sources.opcua.session.security import Credentials
from service.sources.opcua.session.session import connect, raise_if_cancelled

_POLL_SECONDS = 0.5
_RIVAL_SECONDS = 2  # that a fit server's rivals get to answer
_MARGIN = 20  # by which a level must be better to be worth a switch; our own load moves some levels a little
_LONG_SECONDS = 600  # a session that lasted so long clears a server's record
_FIRST_SHUN, _LONGEST_SHUN = 5.0, 3600.0  # seconds


class Unfit(LinkError):
    """The server says that its values are not to be used."""

    def __init__(self, why: str, condition: Condition) -> None:
        super().__init__(why)
        self.stopping = condition.state == ua.ServerState.Shutdown


class Outranked(LinkError):
    """Another server of the set is better."""


@dataclass(eq=False)
class Member:
    url: str
    quirks: Quirks = field(default_factory=Quirks)
    has_history: bool | None = None
    level: int | None = None  # while it is known to be fit
    trouble: str = ""
    # A server may call itself healthy and yet deliver nothing. It is passed over for longer each time.
    shunned_until: float = 0
    shun_seconds: float = _FIRST_SHUN

    @property
    def shunned(self) -> bool:
        return monotonic() < self.shunned_until


class RedundantSet:
    """A lone server is a set of one."""

    def __init__(self, credentials: Credentials) -> None:
        self._credentials = credentials
        self._standbys: dict[Member, asyncio.Task[None]] = {}
        self._keeps_level = False
        self.members = [Member(url) for url in credentials.settings.urls]

    async def choose(self) -> Member:
        """The fit server with the best level, and of equals the first. Raises LinkError if there is none."""
        if len(self.members) == 1:
            return self.members[0]
        for member in self.members:
            if member not in self._standbys:
                member.level, member.trouble = None, ""
                self._standbys[member] = asyncio.create_task(self._stand_by(member))
        deadline = math.inf
        while True:
            best = self._best(self.members)
            silent = [each for each in self.members if each.level is None and not each.trouble]
            if best is not None:
                deadline = min(deadline, monotonic() + _RIVAL_SECONDS)
                if monotonic() > deadline or all(each.shunned and not best.shunned for each in silent):
                    await self._stop([best])
                    return best
            elif not silent:
                raise LinkError("; ".join(f"{each.url}: {each.trouble}" for each in self.members))
            await asyncio.sleep(0.02)

    def judge(self, condition: Condition) -> None:
        """Raises unless the server in use is to stay so."""
        self._require_fit(condition)
        rival = self._best([each for each in self._standbys if not each.shunned])
        level = (rival.level or 0) if rival else 0
        if rival and (level >= condition.level + _MARGIN or level >= HEALTHY > condition.level):
            raise Outranked(f"its ServiceLevel is {condition.level}, and {rival.url} has {level}")

    def ended(self, member: Member, error: Exception, seconds: float) -> None:
        """The session of the server in use, after so many seconds."""
        if seconds > _LONG_SECONDS:
            member.shun_seconds = _FIRST_SHUN
            member.quirks.largest_call.clear()
        if not isinstance(error, Unfit | Outranked):
            member.shunned_until = monotonic() + member.shun_seconds
            member.shun_seconds = min(2 * member.shun_seconds, _LONGEST_SHUN)

    def standby_trouble(self) -> str:
        return "; ".join(f"the standby {each.url}: {each.trouble}" for each in self._standbys if each.trouble)

    async def close(self) -> None:
        await self._stop(list(self._standbys))

    async def _stop(self, members: list[Member]) -> None:
        tasks = [self._standbys.pop(member) for member in members]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    @staticmethod
    def _best(members: list[Member]) -> Member | None:
        fit = [member for member in members if member.level is not None]
        return max(fit, key=lambda each: (-each.shunned_until * each.shunned, each.level), default=None)

    def _require_fit(self, condition: Condition) -> None:
        self._keeps_level |= condition.level > NO_DATA
        if why := condition.unfit(self._keeps_level):
            raise Unfit(why, condition)

    async def _stand_by(self, member: Member) -> None:
        backoff = Backoff()
        while True:
            opened = math.inf
            try:
                async with connect(self._credentials, member.url, member.quirks) as session:
                    opened = monotonic()
                    try:
                        while True:
                            self._note(member, await session.read_condition())
                            await asyncio.sleep(_POLL_SECONDS)
                    except Exception:  # told at once, since closing a dead session takes a while
                        member.level = None
                        raise
            except Exception as error:
                member.level, member.trouble = None, explain(error)
                raise_if_cancelled()
                await backoff.wait(error, monotonic() - opened)

    def _note(self, member: Member, condition: Condition) -> None:
        """A warm standby has no data until it takes over, so only maintenance ends the session."""
        try:
            self._require_fit(condition)
            member.level, member.trouble = condition.level, ""
        except Unfit as error:
            member.level, member.trouble = None, str(error)
            if not condition.level:
                raise
