"""Volume and distinct counts per key, from Kafka to Prometheus."""
