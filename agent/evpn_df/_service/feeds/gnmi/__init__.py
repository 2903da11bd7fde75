"""gNMI subscriptions."""
