"""Plain Python that everything shares."""
