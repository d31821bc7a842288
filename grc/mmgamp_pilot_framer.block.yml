id: mmgamp_pilot_framer
label: Pilot Framer
category: '[mmGAMP]/Transmit'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: frames
  label: 'Frames (0: no end)'
  dtype: int
  default: '0'
- id: payload
  label: Payload
  dtype: enum
  default: silent
  options: [silent, qpsk, input]
  option_labels: [Silent, Seeded QPSK, From the input]
  hide: ${ 'part' if payload == 'silent' else 'none' }
- id: domain
  label: Domain
  dtype: enum
  default: antenna
  options: [antenna, beam, chain]
  option_labels: [Antennas, Beams, RF chain]
  hide: ${ 'part' if domain == 'antenna' else 'none' }

inputs:
- label: payload
  domain: stream
  dtype: complex
  vlen: ${ link.tx }
  hide: ${ payload != 'input' }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ 1 if domain == 'chain' else link.tx }
- domain: message
  id: beams
  optional: true

asserts:
- ${ isinstance(link, mmgamp.Link) }
- ${ frames >= 0 }
- ${ payload == 'silent' or link.payload > 0 }

templates:
  imports: from gnuradio import mmgamp
  make: |-
    mmgamp.pilot_framer(
        ${link},
        frames=${frames},
        payload='${payload}',
        domain='${domain}',
    )

documentation: |
  Sends frames of preamble, silent slot, pilots, closing word and payload, one vector of
  antennas per symbol. A "frame" tag marks each start.

  Payload: what fills the link's payload symbols. The input takes unit-power symbols, one
  element per antenna (or per stream, before a Stream Precoder).

  Domain: Beams gives the paper's beam-domain pilots, for a DFT Precoder. RF chain gives the one
  stream that feeds a phased array.

  With a codebook, "tx_beam" and "rx_beam" tags mark every beam switch, and beams carries each
  frame's schedule.

file_format: 1
