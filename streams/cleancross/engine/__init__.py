"""A pure function from facts to findings and alerts: no clock, Kafka or SQL."""
