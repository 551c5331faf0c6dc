"""The engine's own count of durations, which nothing reads."""


class Histogram:
    def observe(self, seconds: float) -> None:
        pass
