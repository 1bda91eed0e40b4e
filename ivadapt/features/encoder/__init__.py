import os

# Unless told not to, ONNX Runtime reports to its maker with a device id, and the hub's client
# reports its transfers and its surroundings. Both read these as they are imported.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
