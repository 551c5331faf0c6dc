"""One look at a server, for `softgauge browse` and `softgauge check --connect`."""
