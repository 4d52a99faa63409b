"""FIX logs: crosses, orders and futures trades from drop copies."""
