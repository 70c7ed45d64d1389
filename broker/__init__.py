"""Moving bytes: the envelope, topics, links, the embedded server and fault injection."""
