id: mmgamp_beam_map_sink
label: Beam Map Sink
category: '[mmGAMP]/Displays'
flags: [python, need_qt_gui]

parameters:
- id: view
  label: View
  dtype: enum
  default: link
  options: [link, arrival, departure, delay]
  option_labels: [Arrival and departure, Arrival (plane), Departure (plane), Arrival and delay]
- id: range_db
  label: Range (dB)
  dtype: real
  default: "40"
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
    mmgamp.beam_map_sink(view="${view}", range_db=${range_db}, title=${title}, update_time=${update_time})
    ${gui_hint() % ("self.%s.widget" % id)}

documentation: |-
  Shows the power of the newest estimate over angles, in dB below the peak, with a ring on each path found. After a Channel Emulator the true channel stands beside it.

  Connect csi, weights, measured or rate. The arrays come with the message.

  View: arrival against departure; elevation against azimuth at one planar array; or arrival against delay for a wideband link. An end described as "none" shows its antennas.

  Frames that arrive between two updates are not drawn, so the display never holds the estimator back.

file_format: 1
