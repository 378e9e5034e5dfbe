"""What the readers of recordings and of tables share: text, numbers, units and workbooks."""
