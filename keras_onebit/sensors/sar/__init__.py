"""The successive-approximation (SAR) sensor, whose frames vary in size. See docs/sar.md."""
