"""The frozen description of a model, and the pipeline that makes it from a frame."""
