"""Other ways to do the NBBO check. Each program prints `verdict CROSS_ID pass|fail`, then exits."""
