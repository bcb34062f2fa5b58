"""What agents keep out of, and the box that they keep in."""
