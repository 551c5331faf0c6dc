"""One session with a server: its channel, its login, its requests and its subscriptions."""
