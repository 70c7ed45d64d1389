"""Running a virtual power plant with the home scheduler."""
