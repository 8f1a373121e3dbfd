"""The native MQTT contract, the connection to a broker, and the embedded broker."""
