"""The daemon and its worker, which wire the subject packages together."""
