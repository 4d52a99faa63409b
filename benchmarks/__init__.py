"""Speed and memory, beside peers on the same data. See docs/performance.md."""
