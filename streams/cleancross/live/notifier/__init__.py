"""The notifier: alerts to a webhook."""
