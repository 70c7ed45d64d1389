"""A bilateral market in which whole communities trade, beside generators and other agents."""
