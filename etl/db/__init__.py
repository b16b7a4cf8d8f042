"""The embedded server, connections, migrations and the patch codec."""
