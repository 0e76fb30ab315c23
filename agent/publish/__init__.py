"""The MQTT connection, the JSON payloads and Sparkplug B."""
