id: mmgamp_stream_precoder
label: Stream Precoder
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
- label: in
  domain: stream
  dtype: complex
  vlen: ${ link.tx }
- domain: message
  id: weights
  optional: false

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ link.tx }

asserts:
- ${ isinstance(link, mmgamp.Link) }
- ${ link.rx is not None }
- ${ link.payload > 0 }
- ${ not (link.taps or link.subcarriers or link.tx_codebook or link.rx_codebook) }
- ${ -1 <= lag <= 256 }

templates:
  imports: from gnuradio import mmgamp
  make: mmgamp.stream_precoder(${link}, lag=${lag})

documentation: |
  Sends each frame's payload along the beamformer's weights: element m of the payload becomes
  stream m. Put it between the transmitter and the Channel Emulator. The link must be flat and
  fully digital. Symbols of closed streams, and of payloads before the first weights, are dropped
  with a warning; a Data Framer drops none.

  Lag: frame n waits for the weights of frame n - Lag, so that a simulation gives the same
  numbers on every run. 0 uses the frame's own pilots. With a Frame Sync in the loop, the lag
  must span two frames and 20,000 samples, and the channel must last. -1 takes the newest
  weights and never waits.

file_format: 1
