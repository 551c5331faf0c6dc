"""The REST API: who may ask (`gate`, `access`), what they may ask (`routes`), and in what `forms`."""
