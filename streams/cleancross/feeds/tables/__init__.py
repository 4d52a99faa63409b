"""Tables of events: CSV, workbooks and Parquet, in our layout, a vendor's or a firm's own."""
