"""What the camera methods share, from preparing the camera to screened frames. See docs/frames.md."""
