"""What commands write: tables, JSON and reports."""
