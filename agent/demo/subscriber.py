"""Subscribing as a SCADA system would."""

import json
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from agent.core.errors import SunaheadError


def receive(port: int, topic: str, wanted: Callable[[Any], bool], timeout_s: float = 120) -> Any:
    """The first JSON payload on the topic that is `wanted`."""
    payloads: SimpleQueue[bytes] = SimpleQueue()
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe(topic, qos=1)  # type: ignore[assignment]
    client.message_callback_add(topic, lambda _client, _data, message: payloads.put(bytes(message.payload)))
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        while not wanted(payload := json.loads(payloads.get(timeout=timeout_s))):
            pass
        return payload
    except Empty:
        raise SunaheadError(f"Nothing arrived on {topic} within {timeout_s:g} s.") from None
    finally:
        client.disconnect()
        client.loop_stop()
