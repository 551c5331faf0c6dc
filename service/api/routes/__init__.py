"""The routes, by subject. A route that blocks is a plain function, which FastAPI runs off the event loop."""
