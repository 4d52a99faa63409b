"""Health alerts, status, metrics and logs."""
