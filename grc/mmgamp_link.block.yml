id: mmgamp_link
label: Link
category: '[mmGAMP]'
flags: [show_id, python]

parameters:
- id: source
  label: Source
  dtype: enum
  default: typed
  options: [typed, file]
  option_labels: [Typed here, link.json]
  hide: part
- id: path
  label: File
  dtype: file_open
  default: link.json
  hide: ${ 'none' if source == 'file' else 'all' }
- id: file_rx
  label: 'Receive Antennas (0: as in the file)'
  dtype: int
  default: '0'
  hide: ${ 'part' if source == 'file' else 'all' }
- id: tx
  label: Transmit Antennas
  dtype: int
  default: '4'
  hide: ${ 'none' if source == 'typed' else 'all' }
- id: rx
  label: Receive Antennas
  dtype: int
  default: '4'
  hide: ${ 'none' if source == 'typed' else 'all' }
- id: num_pilots
  label: Pilots
  dtype: int
  default: '64'
  hide: ${ 'none' if source == 'typed' else 'all' }
- id: cycle
  label: Pilot Cycle (frames)
  dtype: int
  default: '1'
  hide: ${ ('none' if cycle != 1 else 'part') if source == 'typed' else 'all' }
- id: pilots
  label: Pilot Kind
  dtype: string
  default: tight
  options: [tight, gaussian, dft, hadamard, zadoff_chu, identity]
  option_labels: [Tight frame, Gaussian, DFT, Hadamard, Zadoff-Chu, One antenna at a time]
  hide: ${ 'part' if source == 'typed' else 'all' }
- id: payload
  label: Payload Symbols
  dtype: int
  default: '0'
  hide: ${ ('none' if payload else 'part') if source == 'typed' else 'all' }
- id: tx_array
  label: Transmit Array
  dtype: string
  default: ula
  hide: ${ 'part' if source == 'typed' else 'all' }
- id: rx_array
  label: Receive Array
  dtype: string
  default: ula
  hide: ${ 'part' if source == 'typed' else 'all' }
- id: seed
  label: Pilot Seed
  dtype: int
  default: '0'
  hide: ${ 'part' if source == 'typed' else 'all' }
- id: sample_rate
  label: Sample Rate
  category: Radio
  dtype: real
  default: '0'
  hide: ${ ('none' if sample_rate else 'part') if source == 'typed' else 'all' }
- id: frequency
  label: Carrier Frequency
  category: Radio
  dtype: real
  default: '0'
  hide: ${ ('none' if frequency else 'part') if source == 'typed' else 'all' }
- id: sps
  label: Samples per Symbol
  category: Radio
  dtype: int
  default: '0'
  hide: ${ ('none' if sps else 'part') if source == 'typed' else 'all' }
- id: rolloff
  label: Roll-off
  category: Radio
  dtype: real
  default: '0.25'
  hide: ${ 'part' if source == 'typed' else 'all' }
- id: sync_length
  label: Sync Length
  category: Radio
  dtype: int
  default: '0'
  hide: ${ ('none' if sync_length else 'part') if source == 'typed' else 'all' }
- id: adc_bits
  label: Converter Bits
  category: Radio
  dtype: int
  default: '0'
  hide: ${ ('none' if adc_bits else 'part') if source == 'typed' else 'all' }
- id: adc_step
  label: Converter Step
  category: Radio
  dtype: real
  default: '0'
  hide: ${ 'part' if source == 'typed' else 'all' }
- id: taps
  label: Taps
  category: Wideband
  dtype: int
  default: '0'
  hide: ${ ('none' if taps else 'part') if source == 'typed' else 'all' }
- id: subcarriers
  label: OFDM Subcarriers
  category: Wideband
  dtype: int
  default: '0'
  hide: ${ ('none' if subcarriers else 'part') if source == 'typed' else 'all' }
- id: pilot_subcarriers
  label: Pilot Subcarriers
  category: Wideband
  dtype: raw
  default: None
  hide: ${ 'part' if source == 'typed' else 'all' }
- id: cyclic_prefix
  label: Cyclic Prefix
  category: Wideband
  dtype: raw
  default: None
  hide: ${ 'part' if source == 'typed' else 'all' }
- id: tx_codebook
  label: Transmit Codebook
  category: Phased Arrays
  dtype: string
  default: ''
  hide: ${ ('none' if tx_codebook else 'part') if source == 'typed' else 'all' }
- id: rx_codebook
  label: Receive Codebook
  category: Phased Arrays
  dtype: string
  default: ''
  hide: ${ ('none' if rx_codebook else 'part') if source == 'typed' else 'all' }
- id: rx_beams
  label: Receive Beams
  category: Phased Arrays
  dtype: int
  default: '0'
  hide: ${ ('none' if rx_beams else 'part') if source == 'typed' else 'all' }
- id: rx_chains
  label: Receive Chains
  category: Phased Arrays
  dtype: int
  default: '1'
  hide: ${ 'part' if source == 'typed' else 'all' }
- id: phase_bits
  label: Phase Bits
  category: Phased Arrays
  dtype: int
  default: '0'
  hide: ${ ('none' if phase_bits else 'part') if source == 'typed' else 'all' }
- id: guard
  label: Guard Symbols
  category: Phased Arrays
  dtype: int
  default: '0'
  hide: ${ 'part' if source == 'typed' else 'all' }
- id: dwell
  label: Dwell Symbols
  category: Phased Arrays
  dtype: int
  default: '1'
  hide: ${ 'part' if source == 'typed' else 'all' }

value: |-
  ${ dataclasses.replace(mmgamp.load_link(path), **({'rx': file_rx} if file_rx else {})) if source == 'file' else mmgamp.Link(
      tx=tx, rx=rx, num_pilots=num_pilots, pilots=pilots, payload=payload, tx_array=tx_array,
      rx_array=rx_array, seed=seed, sample_rate=sample_rate or None, sps=sps, rolloff=rolloff,
      sync_length=sync_length or None, adc_bits=adc_bits or None, adc_step=adc_step or None,
      taps=taps or None, subcarriers=subcarriers or None, pilot_subcarriers=pilot_subcarriers,
      cyclic_prefix=cyclic_prefix, tx_codebook=mmgamp.load_codebook(tx_codebook),
      rx_codebook=mmgamp.load_codebook(rx_codebook), rx_beams=rx_beams or None,
      rx_chains=rx_chains, phase_bits=phase_bits or None, guard=guard, dwell=dwell,
      frequency=frequency or None, cycle=cycle) }

templates:
  imports: |-
    import dataclasses
    from gnuradio import mmgamp
  var_make: |-
    % if source == 'file':
    self.${id} = ${id} = dataclasses.replace(
        mmgamp.load_link(${path}), **({'rx': ${file_rx}} if ${file_rx} else {})
    )
    % else:
    self.${id} = ${id} = mmgamp.Link(
        tx=${tx},
        rx=${rx},
        num_pilots=${num_pilots},
        pilots=${pilots},
        payload=${payload},
        tx_array=${tx_array},
        rx_array=${rx_array},
        seed=${seed},
        sample_rate=(${sample_rate}) or None,
        sps=${sps},
        rolloff=${rolloff},
        sync_length=(${sync_length}) or None,
        adc_bits=(${adc_bits}) or None,
        adc_step=(${adc_step}) or None,
        taps=(${taps}) or None,
        subcarriers=(${subcarriers}) or None,
        pilot_subcarriers=${pilot_subcarriers},
        cyclic_prefix=${cyclic_prefix},
        tx_codebook=mmgamp.load_codebook(${tx_codebook}),
        rx_codebook=mmgamp.load_codebook(${rx_codebook}),
        rx_beams=(${rx_beams}) or None,
        rx_chains=${rx_chains},
        phase_bits=(${phase_bits}) or None,
        guard=${guard},
        dwell=${dwell},
        frequency=(${frequency}) or None,
        cycle=${cycle},
    )
    % endif

documentation: |
  All that both ends of a link must agree on, typed once. Give this block the ID "link", which
  every other mmGAMP block asks for by default.

  Source: type the link here, or load the link.json that `gr-mmgamp waveform` wrote.

  Pilot Cycle: above 1, the pilots and beams change every frame and repeat after so many, for a
  receiver that tracks the channel.

  Arrays: ula, ula:0.4 (spacing in wavelengths), ula:6cm (needs the frequency), upa:8x8, uca,
  xyz:x,y,z;x,y,z;... or none.

  Radio: 0 leaves a value open or automatic. Converter Bits from 1 to 6 models few-bit
  converters.

  Wideband: Taps for single-carrier pilots, or OFDM Subcarriers; 0 for a flat channel.

  Phased Arrays: a codebook is dft, random, or a file (.npy, .mat, .csv) of (antennas, beams);
  empty for a digital end.

  docs/link.md describes every field.

file_format: 1
