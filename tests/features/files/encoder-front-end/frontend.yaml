version: 2
features:
  type: encoder
  sample-frequency: 16000
  allow-downsample: true
  allow-upsample: true
  encoder: bank.onnx
  revision: null
  layers: null
  sha256: fffc64862490703a565eefe59e6f2b6b1711c0915524d09b25d1fcb6431e3b53
  width: 4
  hop: 320
  window-seconds: 20.0
  margin-seconds: 2.0
pipeline:
  cmvn: utterance
  norm-vars: false
  colour-share: 1.0
  noise-reduction: 0.0
  power-law: 0.0
  delta-order: 2
  delta-window: 2
  left-context: 0
  right-context: 0
transform: false
