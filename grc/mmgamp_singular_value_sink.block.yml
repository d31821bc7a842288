id: mmgamp_singular_value_sink
label: Singular Value Sink
category: '[mmGAMP]/Displays'
flags: [python, need_qt_gui]

parameters:
- id: range_db
  label: Range (dB)
  dtype: real
  default: "60"
  hide: part
- id: title
  label: Title
  dtype: string
  default: ""
  hide: ${ "none" if title else "part" }
- id: update_time
  label: Update period (s)
  dtype: real
  default: "0.1"
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: message
  id: csi

asserts:
- ${ range_db > 0 }
- ${ update_time > 0 }

templates:
  imports: from gnuradio import mmgamp
  make: |-
    mmgamp.singular_value_sink(range_db=${range_db}, title=${title}, update_time=${update_time})
    ${gui_hint() % ("self.%s.widget" % id)}

documentation: |-
  Shows the singular values of the newest estimate in dB: blue where the stream carries power, grey where it does not. Dots are the true values, where known. The dashed line is the water level, drawn as the gain below which a stream gets no power.

  Connect weights (or a message after it) to see what an SVD Beamformer chose, or csi to see the default error-aware choice. A wideband channel is shown at the carrier.

  Frames that arrive between two updates are not drawn, so the display never holds the estimator back.

file_format: 1
