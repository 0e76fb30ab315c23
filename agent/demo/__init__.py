"""A simulated plant, weather service and broker behind real sockets."""
