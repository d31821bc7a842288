id: mmgamp_transmitter
label: MIMO Transmitter
category: '[mmGAMP]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: frames
  label: 'Frames (0: no end)'
  dtype: int
  default: '0'
- id: payload
  label: Payload
  dtype: enum
  default: silent
  options: [silent, qpsk, input]
  option_labels: [Silent, Seeded QPSK, From the input]
  hide: ${ 'part' if payload == 'silent' else 'none' }
- id: output
  label: Output
  dtype: enum
  default: symbols
  options: [symbols, samples, radio]
  option_labels: [Symbols, Samples, 'Samples, port per channel']
- id: peak
  label: Peak
  dtype: real
  default: '0.7'
  hide: ${ 'all' if output == 'symbols' else 'part' }
- id: calibration
  label: Calibration File
  dtype: file_open
  default: ''
  hide: ${ 'all' if output == 'symbols' and not calibration else 'part' }

inputs:
- label: payload
  domain: stream
  dtype: complex
  vlen: ${ link.tx }
  hide: ${ payload != 'input' }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ 1 if output == 'radio' else (1 if link.tx_codebook and output != 'symbols' else link.tx) }
  multiplicity: ${ (1 if link.tx_codebook and output != 'symbols' else link.tx) if output == 'radio' else 1 }
- domain: message
  id: beams
  optional: true

asserts:
- ${ isinstance(link, mmgamp.Link) }
- ${ frames >= 0 }
- ${ payload == 'silent' or link.payload > 0 }
- ${ 0 < peak <= 1 }

templates:
  imports: from gnuradio import mmgamp
  make: |-
    mmgamp.transmitter(
        ${link},
        frames=${frames},
        payload='${payload}',
        output='${output}',
        peak=${peak},
        calibration=${calibration},
    )

documentation: |
  Sends the link's pilot frames: a Pilot Framer and, for a real radio, a Pulse Shaper.

  Output: Symbols go to the Channel Emulator. Samples are pulse-shaped and stay below Peak (a
  DAC's full scale is 1); with a port per channel they go to a USRP Sink. With a transmit
  codebook they have one channel, the phased array's RF chain.

  Payload: what fills the link's payload symbols. The input takes unit-power symbols, one
  element per antenna.

  Calibration File: a transmit calibration, applied to the samples.

  beams: each frame's beam schedule, for a phased array's driver.

file_format: 1
