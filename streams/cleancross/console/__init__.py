"""Pages, cases and reports for analysts."""
