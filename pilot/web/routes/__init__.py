"""The groups of routes that the services are put together from."""
