"""Patches that each take one fix out of the product, and a seed whose faults then show it."""

from unittest.mock import ANY, patch

from agent.publish.retained import RetainedTopics

_publish = RetainedTopics.publish


def _never_clear(topics, topic, payload):
    if payload:
        _publish(topics, topic, payload)


REMOVED_FIXES = {
    "a removed source still counts": (100, patch("agent.store.weather_rows.current_name", lambda _, name, __: name)),
    "the weather of other coordinates still counts": (113, patch("agent.core.origins.SAME_PLACE_KM", float("inf"))),
    "a day of the old time zone stays committed": (114, patch("agent.daemon.gate.day_intervals", lambda *_: ANY)),
    "the weather server's time is ignored": (116, patch("agent.daemon.clock.GuardedClock.hear", lambda *_: None)),
    "a commit by a wrong clock stays": (146, patch("agent.daemon.gate.Gate.void_early_commits", lambda *_: [])),
    "a damaged record stops every job": (100, patch("agent.store.database.DAMAGED_RECORD", ())),
    "an old value stays on the broker": (100, patch.object(RetainedTopics, "publish", _never_clear)),
}
