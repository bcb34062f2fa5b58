"""Budget geometries: the region about its shift within which an agent promises to keep its plan."""
