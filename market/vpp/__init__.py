"""A community as a virtual power plant: sharing rules, aFRR and lifetime economics."""
