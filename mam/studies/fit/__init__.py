"""From the times and classes of a log to a model, with standard errors and tests."""
