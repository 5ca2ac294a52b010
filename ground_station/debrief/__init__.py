"""A whole flight, put together from its logs: the report and the export."""
