"""Readings from the plant's OPC UA servers. Nothing here can write to them."""
