"""Reading what users pass: options, columns, tables, per-row arguments and pipelines."""
