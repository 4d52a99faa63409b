"""Other programs given the same data. Those that judge print `verdict CROSS_ID pass|fail`."""
