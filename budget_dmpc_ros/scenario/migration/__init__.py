"""All that lets the scenario files and run folders of an earlier release open, with their meaning kept."""
