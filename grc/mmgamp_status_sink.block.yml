id: mmgamp_status_sink
label: Status Sink
category: '[mmGAMP]/Displays'
flags: [python, need_qt_gui]

parameters:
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
  id: status

asserts:
- ${ update_time > 0 }

templates:
  imports: from gnuradio import mmgamp
  make: |-
    mmgamp.status_sink(title=${title}, update_time=${update_time})
    ${gui_hint() % ("self.%s.widget" % id)}

documentation: |-
  Shows whether a receiver is locked, how many frames it has estimated, rejected and skipped, each channel's level, and the reason when it finds no frames. A red bar is close to clipping: lower the gain.

  Connect the status port of a Receiver or a Frame Sync.

file_format: 1
