id: mmgamp_pulse_shaper
label: Pulse Shaper
category: '[mmGAMP]/Transmit'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: ports
  label: Ports
  dtype: enum
  default: vector
  options: [vector, separate]
  option_labels: [One vector, One per channel]
  hide: part
- id: peak
  label: Peak
  dtype: real
  default: '0.7'
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ 1 if link.tx_codebook else link.tx }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ 1 if ports == 'separate' else (1 if link.tx_codebook else link.tx) }
  multiplicity: ${ (1 if link.tx_codebook else link.tx) if ports == 'separate' else 1 }

asserts:
- ${ isinstance(link, mmgamp.Link) }
- ${ 0 < peak <= 1 }

templates:
  imports: from gnuradio import mmgamp
  make: mmgamp.pulse_shaper(${link}, ports='${ports}', peak=${peak})

documentation: |
  Turns each symbol into the link's samples per symbol, with a root-raised-cosine pulse. No
  sample exceeds Peak; a DAC's full scale is 1.

  Ports: one per channel for a USRP Sink. A link with a transmit codebook has one channel, from
  a Pilot Framer whose Domain is RF chain.

file_format: 1
