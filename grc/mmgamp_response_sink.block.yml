id: mmgamp_response_sink
label: Response and Delay Sink
category: '[mmGAMP]/Displays'
flags: [python, need_qt_gui]

parameters:
- id: rx
  label: Receive Antenna
  dtype: int
  default: "0"
- id: tx
  label: Transmit Antenna
  dtype: int
  default: "0"
- id: range_db
  label: Range (dB)
  dtype: real
  default: "50"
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
- ${ rx >= 0 and tx >= 0 }
- ${ range_db > 0 }
- ${ update_time > 0 }

templates:
  imports: from gnuradio import mmgamp
  make: |-
    mmgamp.response_sink(rx=${rx}, tx=${tx}, range_db=${range_db}, title=${title}, update_time=${update_time})
    ${gui_hint() % ("self.%s.widget" % id)}

documentation: |-
  Shows the newest estimate's frequency response for one pair of antennas, counted from 0, and its power delay profile over all pairs, with a ring on each path found. After a Channel Emulator the true channel is drawn too.

  Connect csi, weights, measured or rate, of a link with taps or subcarriers. The axes are in Hz and seconds where the Link or the radio gives a sample rate.

file_format: 1
