id: mmgamp_stream_combiner
label: Stream Combiner
category: '[mmGAMP]/Beamforming'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: streams
  label: Streams
  dtype: int
  default: '1'
- id: ports
  label: Ports
  dtype: enum
  default: vector
  options: [vector, separate]
  option_labels: [One vector, One per stream]
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ link.rx_channels or 1 }
- domain: message
  id: weights
  optional: false

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ 1 if ports == 'separate' else streams }
  multiplicity: ${ streams if ports == 'separate' else 1 }
- domain: message
  id: measured
  optional: true

asserts:
- ${ isinstance(link, mmgamp.Link) }
- ${ link.rx is not None }
- ${ link.payload > 0 }
- ${ not (link.taps or link.subcarriers or link.tx_codebook or link.rx_codebook) }
- ${ 1 <= streams <= min(link.tx, link.rx or 1) }

templates:
  imports: from gnuradio import mmgamp
  make: mmgamp.stream_combiner(${link}, streams=${streams}, ports='${ports}')

documentation: |
  Combines each frame's payload with the weights that precoded it, and sends on the unit-gain
  symbols of the strongest Streams, for a constellation display or a demodulator. Feed it the
  same stream as the estimator.

  measured: the weights PDU with the SINR that each stream's symbols really had. A Rate Meter
  sets it beside the bound.

file_format: 1
