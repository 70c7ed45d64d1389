"""Spanish access tariffs: periods, the terms of an invoice, and the cheapest contract."""
