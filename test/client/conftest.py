from nodes.conftest import bench  # noqa: F401
