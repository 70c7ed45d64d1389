"""Spanish electricity bills, and the cheapest contract."""

from peerwatt.studies.bill.result import BillResult
from peerwatt.studies.bill.statement import Bill, Optimized
from peerwatt.studies.bill.study import compute_bill

__all__ = ["Bill", "BillResult", "Optimized", "compute_bill"]
