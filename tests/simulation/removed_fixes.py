"""Patches that each take one fix out of the product, to show that the simulation would have found its fault."""

from unittest.mock import ANY, patch

from agent.publish.retained import RetainedTopics

_publish = RetainedTopics.publish

REMOVED_FIXES = {
    "a removed source still counts": patch("agent.store.weather_rows.current_name", lambda sources, name, origin: name),
    "the weather of other coordinates still counts": patch("agent.core.origins.SAME_PLACE_KM", float("inf")),
    "a day of the old time zone stays committed": patch("agent.daemon.gate.day_intervals", lambda day, zone: ANY),
    "an edited config gives no warning": patch("agent.daemon.config_watch.ConfigWatch.problems", lambda watch: []),
    "the weather server's time is ignored": patch("agent.daemon.clock.GuardedClock.hear", lambda *_: None),
    "a commit by a wrong clock stays": patch("agent.daemon.gate.Gate.void_early_commits", lambda *_: []),
    "a damaged record stops every job": patch("agent.store.database.DAMAGED_RECORD", ()),
    "an old value stays on the broker": patch.object(
        RetainedTopics, "publish", lambda topics, topic, payload: payload and _publish(topics, topic, payload)
    ),
}
