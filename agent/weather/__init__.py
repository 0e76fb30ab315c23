"""Weather services, one file each, all returning the same record."""
