"""The homes of an energy community, and their coordinator."""
