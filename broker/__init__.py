"""Moving bytes: the envelope, topics, links and the embedded server."""
