id: mmgamp_data_framer
label: Data Framer
category: '[mmGAMP]/Beamforming'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: lag
  label: Lag (frames)
  dtype: int
  default: '0'
  hide: ${ 'none' if lag else 'part' }

inputs:
- label: data
  domain: stream
  dtype: complex
- domain: message
  id: weights
  optional: false

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ link.tx }
- domain: message
  id: beams
  optional: true

asserts:
- ${ isinstance(link, mmgamp.Link) }
- ${ link.rx is not None }
- ${ link.payload > 0 }
- ${ -1 <= lag <= 256 }

templates:
  imports: from gnuradio import mmgamp
  make: mmgamp.data_framer(${link}, lag=${lag})

documentation: |
  Sends a modulator's unit-power symbols in the link's frames, along the beamformer's weights, on
  any kind of link. It takes the place of a Transmitter and a Stream Precoder. Only open streams
  take symbols, and until there are weights the input waits, so nothing is dropped.

  Lag: frame n waits for the weights of frame n - Lag. 0 uses the frame's own pilots, and -1 the
  newest weights.

file_format: 1
