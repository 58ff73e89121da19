"""The MQTT messages, and the client that controllers use."""
