"""Work on a plant's history before it goes live: train, replay, tune and compare."""
