"""The ways into the store: MQTT messages and logger files."""
