"""A customer-by-customer simulator, written from the rules of each queue. It shares no code with the chains."""
