id: mmgamp_history_sink
label: Rate and NMSE Sink
category: '[mmGAMP]/Displays'
flags: [python, need_qt_gui]

parameters:
- id: frames
  label: Frames shown
  dtype: int
  default: "200"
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
- ${ 2 <= frames <= 100000 }
- ${ update_time > 0 }

templates:
  imports: from gnuradio import mmgamp
  make: |-
    mmgamp.history_sink(frames=${frames}, title=${title}, update_time=${update_time})
    ${gui_hint() % ("self.%s.widget" % id)}

documentation: |-
  Plots rate and NMSE against the frame number. Connect a Rate Meter's rate port; straight from an estimator it shows the predicted NMSE alone.

  Dashed curves are predicted from the estimate. The bound, the rate with perfect knowledge and the true NMSE appear after a Channel Emulator, and the measured rate after a Stream Combiner.

  Every frame adds a point, but the plot is redrawn only once per update period.

file_format: 1
