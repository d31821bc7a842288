id: mmgamp_data_combiner
label: Data Combiner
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
  vlen: ${ link.rx_channels or 1 }
- domain: message
  id: weights
  optional: false

outputs:
- label: data
  domain: stream
  dtype: complex
- domain: message
  id: measured
  optional: true

asserts:
- ${ isinstance(link, mmgamp.Link) }
- ${ link.rx is not None }
- ${ link.payload > 0 }
- ${ 0 <= lag <= 256 }

templates:
  imports: from gnuradio import mmgamp
  make: mmgamp.data_combiner(${link}, lag=${lag})

documentation: |
  Gives a Data Framer's symbols back in order, at unit gain and with their phase tracked, for a
  demodulator. Feed it the same stream as the estimator. On a link with a receive codebook, give
  the beamformer the link's number of receive chains.

  Lag: the framer's, where its tags do not arrive.

  measured: the weights PDU with the SINR that each stream's symbols really had.

file_format: 1
