id: mmgamp_receiver
label: MIMO Receiver
category: '[mmGAMP]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: method
  label: Method
  dtype: string
  default: auto
  options: [auto, laplace, gm, lmmse, ls]
  option_labels: [auto, laplace, gm, lmmse, ls]
- id: input
  label: Input
  dtype: enum
  default: symbols
  options: [symbols, samples, radio]
  option_labels: [Symbols, Samples, 'Samples, port per channel']
- id: track
  label: Track
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if track else 'part' }
- id: predict
  label: Predict (frames)
  dtype: int
  default: '0'
  hide: ${ 'none' if predict else 'part' }
- id: workers
  label: Workers
  dtype: int
  default: '1'
  hide: ${ 'none' if workers != 1 else 'part' }
- id: live
  label: Live (may skip)
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if live else 'part' }
- id: calibration
  label: Calibration File
  dtype: file_open
  default: ''
  hide: ${ 'none' if calibration else 'part' }

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ 1 if input == 'radio' else (link.rx_channels or 1) }
  multiplicity: ${ (link.rx_channels or 1) if input == 'radio' else 1 }

outputs:
- domain: message
  id: csi
  optional: true
- domain: message
  id: rejected
  optional: true
- domain: message
  id: status
  optional: true
  hide: ${ input == 'symbols' }

asserts:
- ${ isinstance(link, mmgamp.Link) }
- ${ link.rx is not None }
- ${ 1 <= workers <= 64 }
- ${ predict == 0 or (track and predict > 0) }

templates:
  imports: from gnuradio import mmgamp
  make: |-
    mmgamp.receiver(
        ${link},
        method=${method},
        input='${input}',
        track=${track},
        workers=${workers},
        live=${live},
        calibration=${calibration},
        predict=${predict},
    )
  callbacks:
  - set_method(${method})

documentation: |
  Estimates the channel from every frame: a Frame Sync, where needed, and a Channel Estimator.

  Input: Symbols come aligned from the Channel Emulator. Samples come from a recording or an
  impaired emulator, and with a port per channel from a USRP Source.

  Method: auto (gridless paths plus message passing), laplace (the paper's algorithm), gm, lmmse
  or ls. It can change while running.

  Track: draw on the frames before each one, which needs far fewer pilots.

  Predict: with Track, also publish the channel expected so many frames later. Give it the lag of
  the precoder.

  Workers: processes that share the frames. Results keep their order.

  Live: for a real radio. Frames that cannot be estimated in time are skipped whole and counted.

  Calibration File: from `gr-mmgamp calibrate`.

  csi: one PDU per frame, a dict and the row-major estimate of H. rejected: the offset of, and
  the reason for, each frame that gives none. docs/messages.md lists the keys.

  status: lock, levels, counts and why nothing is heard, once a second, for a Receiver Status.

file_format: 1
