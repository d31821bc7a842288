id: mmgamp_dft_combiner
label: DFT Combiner
category: '[mmGAMP]/Receive'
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
  vlen: ${ link.rx_channels or 1 }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ link.rx_channels or 1 }

asserts:
- ${ isinstance(link, mmgamp.Link) }
- ${ link.rx is not None }
- ${ link.rx_codebook is None and not link.adc_bits }

templates:
  imports: from gnuradio import mmgamp
  make: mmgamp.dft_combiner(${link})

documentation: |
  From antennas to beams: U_r^H y, with the unitary basis of the link's receive array. Set the
  Domain of the Channel Estimator after it to Beams.

file_format: 1
