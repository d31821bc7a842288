id: mmgamp_rate_meter
label: Rate Meter
category: '[mmGAMP]'
flags: [python]

parameters:
- id: print_frames
  label: Print Each Frame
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- domain: message
  id: csi
  optional: false

outputs:
- domain: message
  id: rate
  optional: true

templates:
  imports: from gnuradio import mmgamp
  make: mmgamp.rate_meter(print_frames=${print_frames})

documentation: |
  Gives each frame's rate in bit/s/Hz. In a simulation that is the paper's lower bound, beside
  the true NMSE and the rate with perfect knowledge. With real signals it is a prediction from
  the estimate and its error, and is labelled so.

  The input takes csi (and then chooses error-aware beams itself), a beamformer's weights, or a
  Stream Combiner's measured.

file_format: 1
