"""Everything that touches the world: plant file, sources, pipeline, store, API and command line."""
