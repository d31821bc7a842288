id: mmgamp_svd_beamformer
label: SVD Beamformer
category: '[mmGAMP]/Beamforming'
flags: [python]

parameters:
- id: water_filling
  label: Water-filling
  dtype: string
  default: error_aware
  options: [error_aware, plain, equal]
  option_labels: [Error-aware, Plain (the paper's), Equal powers]
- id: streams
  label: 'Most Streams (0: any)'
  dtype: int
  default: '0'
  hide: ${ 'none' if streams else 'part' }
- id: tx_chains
  label: Transmit Chains
  category: Phased Arrays
  dtype: int
  default: '0'
  hide: ${ 'none' if tx_chains else 'part' }
- id: rx_chains
  label: Receive Chains
  category: Phased Arrays
  dtype: int
  default: '0'
  hide: ${ 'none' if rx_chains else 'part' }
- id: phase_bits
  label: Phase Bits
  category: Phased Arrays
  dtype: int
  default: '0'
  hide: ${ 'none' if phase_bits else 'part' }

inputs:
- domain: message
  id: csi
  optional: false

outputs:
- domain: message
  id: weights
  optional: true

asserts:
- ${ streams >= 0 }
- ${ tx_chains >= 0 and rx_chains >= 0 }
- ${ 0 <= phase_bits <= 16 }
- ${ not phase_bits or tx_chains > 0 or rx_chains > 0 }

templates:
  imports: from gnuradio import mmgamp
  make: |-
    mmgamp.svd_beamformer(
        water_filling=${water_filling},
        streams=${streams},
        tx_chains=${tx_chains},
        rx_chains=${rx_chains},
        phase_bits=${phase_bits},
    )
  callbacks:
  - set_water_filling(${water_filling})
  - set_streams(${streams})

documentation: |
  Finds the precoder, the combiner and the stream powers for each estimate, per subcarrier on a
  wideband link. The weights PDU is the csi PDU with these added. If the receiver predicts, the
  weights are for its prediction.

  Water-filling: Error-aware spends no power on streams that are only estimation noise. Plain
  takes the estimate as exact.

  Phased Arrays: with a number of chains at an end, its weights have constant modulus and, with
  Phase Bits, quantised phases. 0 is a digital end.

file_format: 1
