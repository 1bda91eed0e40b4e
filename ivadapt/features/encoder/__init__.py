"""A frozen, pretrained speech encoder as a front end, run by ONNX Runtime."""
