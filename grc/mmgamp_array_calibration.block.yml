id: mmgamp_array_calibration
label: Array Calibration
category: '[mmGAMP]/Receive'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: calibration
  label: Calibration File
  dtype: file_open
  default: ''
  hide: none
- id: end
  label: End
  dtype: enum
  default: rx
  options: [rx, tx]
  option_labels: [Receiver, Transmitter]
- id: ports
  label: Ports
  dtype: enum
  default: vector
  options: [vector, separate]
  option_labels: [One vector, One per channel]
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ 1 if ports == 'separate' else (link.tx if end == 'tx' else link.rx_channels or 1) }
  multiplicity: ${ (link.tx if end == 'tx' else link.rx_channels or 1) if ports == 'separate' else 1 }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ 1 if ports == 'separate' else (link.tx if end == 'tx' else link.rx_channels or 1) }
  multiplicity: ${ (link.tx if end == 'tx' else link.rx_channels or 1) if ports == 'separate' else 1 }

asserts:
- ${ isinstance(link, mmgamp.Link) }
- ${ end == 'tx' or link.rx is not None }
- ${ len(calibration) > 0 }

templates:
  imports: from gnuradio import mmgamp
  make: |-
    mmgamp.array_calibration(
        ${link},
        calibration=${calibration},
        end='${end}',
        ports='${ports}',
    )

documentation: |
  Undoes each channel's gain, phase and delay, as `gr-mmgamp calibrate` measured them. Put it
  right after a receiver's source, or right before a transmitter's sink.

  Use either this block or the Calibration File of the receiver, never both.

file_format: 1
