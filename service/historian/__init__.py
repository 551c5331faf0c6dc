"""Softgauge's own read-only OPC UA server, from which historians take the results."""
