"""Users' files: scenarios, demand tables, packet captures and link traces."""
