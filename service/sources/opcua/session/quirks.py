"""What a server's answers have shown of it. It outlives a session, since finding out may have ended one."""

from dataclasses import dataclass, field


@dataclass
class Quirks:
    largest_call: dict[str, int] = field(default_factory=dict)  # by kind of call, below any stated limit
    slow_devices: bool = False  # a fresh read has been slow, so values are read from the server's cache
    keep_alives_hold: bool = False  # a keep-alive was seen to leave its number to the next message
    skips_after_keep_alive: int = 0

    @property
    def keep_alives_count(self) -> bool:
        """Its keep-alives use up a sequence number, against Part 4, 5.13.1.1."""
        return self.skips_after_keep_alive >= 2 and not self.keep_alives_hold
