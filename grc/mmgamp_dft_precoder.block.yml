id: mmgamp_dft_precoder
label: DFT Precoder
category: '[mmGAMP]/Transmit'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ link.tx }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ link.tx }

asserts:
- ${ isinstance(link, mmgamp.Link) }

templates:
  imports: from gnuradio import mmgamp
  make: mmgamp.dft_precoder(${link})

documentation: |
  From beams to antennas: s = U_t b, with the unitary basis of the link's transmit array. Feed
  it from a Pilot Framer whose Domain is Beams.

file_format: 1
