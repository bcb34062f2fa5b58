"""The fixed shapes that agents keep out of, and the box that they keep inside."""
