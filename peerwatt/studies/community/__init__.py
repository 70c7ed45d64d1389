"""What each member of an energy community would pay."""
