id: mmgamp_result_sink
label: Result Sink
category: '[mmGAMP]/Files'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: results.npz
- id: overwrite
  label: Overwrite Any File
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if overwrite else 'part' }
- id: link
  label: Link
  dtype: raw
  default: None
  hide: part

inputs:
- domain: message
  id: csi
  optional: false
- domain: message
  id: rejected
  optional: true

asserts:
- ${ path.lower().endswith(('.npz', '.mat', '.csv')) }

templates:
  imports: from gnuradio import mmgamp
  make: mmgamp.result_sink(path=${path}, overwrite=${overwrite}, link=${link})

documentation: |
  Saves the estimates to a .npz, .mat or .csv file, as `gr-mmgamp estimate` does; fed by a Rate
  Meter, it saves the rates too. Frames reach the disk as they come, and the file appears when the
  flowgraph ends or is closed. With Link, it also holds the link and the scale of H.

  Earlier results are replaced only by a run that reaches its end. A file that gr-mmgamp did not
  write, or that has changed, is kept unless Overwrite Any File is set.

file_format: 1
