id: mmgamp_channel_estimator
label: Channel Estimator
category: '[mmGAMP]/Receive'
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
- id: domain
  label: Domain
  dtype: enum
  default: antenna
  options: [antenna, beam]
  option_labels: [Antennas, Beams]
  hide: ${ 'part' if domain == 'antenna' else 'none' }
- id: calibration
  label: Calibration File
  dtype: file_open
  default: ''
  hide: ${ 'none' if calibration else 'part' }

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ link.rx_channels or 1 }

outputs:
- domain: message
  id: csi
  optional: true
- domain: message
  id: rejected
  optional: true

asserts:
- ${ isinstance(link, mmgamp.Link) }
- ${ link.rx is not None }
- ${ 1 <= workers <= 64 }
- ${ predict == 0 or (track and predict > 0) }

templates:
  imports: from gnuradio import mmgamp
  make: |-
    mmgamp.channel_estimator(
        ${link},
        method=${method},
        track=${track},
        workers=${workers},
        live=${live},
        domain='${domain}',
        calibration=${calibration},
        predict=${predict},
    )
  callbacks:
  - set_method(${method})

documentation: |
  Estimates H from each aligned, tagged frame of symbols.

  Domain: Beams after a DFT Combiner. The estimate is of the antenna-domain H either way.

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

file_format: 1
