"""The mathematics of an energy community: devices, coordination, prices, auction and bills."""
