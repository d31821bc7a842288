id: mmgamp_frame_sync
label: Frame Sync
category: '[mmGAMP]/Receive'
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
- id: calibration
  label: Calibration File
  dtype: file_open
  default: ''
  hide: ${ 'none' if calibration else 'part' }
- id: live
  label: Live (may skip)
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if live else 'part' }

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ 1 if ports == 'separate' else (link.rx_channels or 1) }
  multiplicity: ${ (link.rx_channels or 1) if ports == 'separate' else 1 }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ link.rx_channels or 1 }
- domain: message
  id: rejected
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ isinstance(link, mmgamp.Link) }
- ${ link.rx is not None }

templates:
  imports: from gnuradio import mmgamp
  make: mmgamp.frame_sync(${link}, ports='${ports}', calibration=${calibration}, live=${live})

documentation: |
  Finds the link's frames in received samples, corrects timing, carrier offset, clock drift and
  DC, and sends each frame on as aligned symbols with a "frame" tag.

  Ports: one per channel for a USRP Source. Its rx_time tags give each frame a time, and mark
  overflows.

  Calibration File: its delays between channels are undone here. Give the same file to the
  Channel Estimator, which undoes the gains.

  Live: for a real radio. Frames that cannot be aligned in time are skipped whole and counted.

  rejected: the offset of, and the reason for, each damaged frame.

  status: lock, levels, counts and why nothing is heard, once a second, for a Receiver Status.

file_format: 1
