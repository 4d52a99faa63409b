"""Connections, topics, the producer, and the formats stored on Kafka."""
