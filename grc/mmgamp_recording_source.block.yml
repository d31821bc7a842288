id: mmgamp_recording_source
label: Recording Source
category: '[mmGAMP]/Files'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: paths
  label: Files
  dtype: file_open
  default: ''
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if repeat else 'part' }
- id: format
  label: Sample Format
  dtype: string
  default: ''
  options: ['', cf32, cf64, sc16, sc8, cu8]
  option_labels: [From the file, cf32, cf64, sc16, sc8, cu8]
  hide: ${ 'none' if format else 'part' }
- id: layout
  label: Layout
  dtype: string
  default: ''
  options: ['', interleaved, planar]
  option_labels: [From the file, Interleaved, Channel after channel]
  hide: ${ 'none' if layout else 'part' }
- id: variable
  label: Variable
  dtype: string
  default: ''
  hide: ${ 'none' if variable else 'part' }
- id: keep_order
  label: File Order
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Numeric, As listed]
  hide: ${ 'none' if keep_order else 'part' }
- id: ports
  label: Ports
  dtype: enum
  default: vector
  options: [vector, separate]
  option_labels: [One vector, One per channel]
  hide: part

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ 1 if ports == 'separate' else (link.rx_channels or 1) }
  multiplicity: ${ (link.rx_channels or 1) if ports == 'separate' else 1 }

asserts:
- ${ isinstance(link, mmgamp.Link) }
- ${ link.rx is not None }
- ${ len(paths) > 0 }

templates:
  imports: from gnuradio import mmgamp
  make: |-
    mmgamp.recording_source(
        ${link},
        paths=${paths},
        repeat=${repeat},
        format=${format},
        layout=${layout},
        variable=${variable},
        ports='${ports}',
        keep_order=${keep_order},
    )

documentation: |
  Plays any recording that `gr-mmgamp estimate` reads: SigMF, GNU Radio's and UHD's files, WAV,
  NumPy, MATLAB, HDF5, a Digital RF folder, or a named pipe. Times, overflows and frequencies
  that the file marks become tags.

  Files: one file, or a pattern such as rx_ch*.cf32 for a file per channel, taken in numeric
  order.

  Sample Format, Layout and Variable are needed only where the files do not say them.
  Variable names an array: rx, capture.rx, run1/rx, or rx{*} for one per channel.

file_format: 1
