"""The Kafka pipeline: sequencer, processor, sink and notifier."""
