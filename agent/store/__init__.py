"""The state directory: SQLite, its migrations, backups and model files."""
