"""Running pulls in parallel. No other package imports Ray."""
