id: mmgamp_channel_emulator
label: Channel Emulator
category: '[mmGAMP]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '10'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: path
  label: Channel File
  dtype: file_open
  default: ''
  hide: ${ 'none' if path else 'part' }
- id: output
  label: Output
  dtype: enum
  default: symbols
  options: [symbols, samples, radio]
  option_labels: [Symbols, Samples, 'Samples, port per channel']
- id: model
  label: Model
  category: Model
  dtype: enum
  default: clustered
  options: [clustered, rayleigh, rician, tdl-a, tdl-b, tdl-c, tdl-d, tdl-e, cdl-a, cdl-b, cdl-c, cdl-d, cdl-e]
  option_labels: [Clustered (the paper's), Rayleigh, Rician, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E, CDL-A, CDL-B, CDL-C, CDL-D, CDL-E]
  hide: ${ 'part' if model == 'clustered' else 'none' }
- id: delay_spread
  label: RMS Delay Spread (s)
  category: Model
  dtype: raw
  default: None
  hide: ${ 'part' if delay_spread is None else 'none' }
- id: k_factor_db
  label: Rician K (dB)
  category: Model
  dtype: raw
  default: None
  hide: ${ 'part' if k_factor_db is None else 'none' }
- id: squint
  label: Beam Squint
  category: Model
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if squint else 'part' }
- id: clusters
  label: Clusters
  category: Model
  dtype: int
  default: '4'
  hide: part
- id: subpaths
  label: Paths per Cluster
  category: Model
  dtype: int
  default: '10'
  hide: part
- id: spread_deg
  label: Spread (degrees)
  category: Model
  dtype: real
  default: '3.5'
  hide: part
- id: hold
  label: Frames per Channel
  category: Model
  dtype: raw
  default: None
  hide: ${ 'part' if hold is None else 'none' }
- id: max_delay
  label: Delay Span (symbols)
  category: Model
  dtype: raw
  default: None
  hide: part
- id: normalise
  label: Normalise the File's Channels
  category: Model
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: speed
  label: Speed (m/s)
  category: Motion
  dtype: raw
  default: None
  hide: ${ 'part' if speed is None else 'none' }
- id: doppler
  label: Doppler (cycles/frame)
  category: Motion
  dtype: real
  default: '0'
  hide: part
- id: drift
  label: Drift (degrees/frame)
  category: Motion
  dtype: real
  default: '0'
  hide: part
- id: lifetime
  label: Cluster Life (frames)
  category: Motion
  dtype: int
  default: '0'
  hide: ${ 'none' if lifetime else 'part' }
- id: blockage
  label: Blockage (share of time)
  category: Motion
  dtype: real
  default: '0'
  hide: part
- id: delay
  label: Delay (samples)
  category: Impairments
  dtype: real
  default: '0'
  hide: ${ 'none' if delay else 'part' }
- id: cfo
  label: CFO (cycles/sample)
  category: Impairments
  dtype: real
  default: '0'
  hide: ${ 'none' if cfo else 'part' }
- id: clock_ppm
  label: Clock Error (ppm)
  category: Impairments
  dtype: real
  default: '0'
  hide: ${ 'none' if clock_ppm else 'part' }
- id: dc
  label: DC Offset
  category: Impairments
  dtype: complex
  default: '0'
  hide: ${ 'none' if dc else 'part' }
- id: channel_delays
  label: Channel Delays (samples)
  category: Impairments
  dtype: raw
  default: ()
  hide: part
- id: channel_gains
  label: Channel Gains
  category: Impairments
  dtype: raw
  default: ()
  hide: part
- id: swap_iq
  label: Swap I and Q
  category: Impairments
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if swap_iq else 'part' }
- id: clip
  label: Clip Level
  category: Impairments
  dtype: raw
  default: None
  hide: ${ 'none' if clip else 'part' }
- id: overflows
  label: Overflows (sample, lost)
  category: Impairments
  dtype: raw
  default: ()
  hide: part
- id: distance
  label: Near Field (wavelengths)
  category: Model
  dtype: raw
  default: None
  hide: ${ 'part' if distance is None else 'none' }
- id: coupling_db
  label: Coupling (dB)
  category: Model
  dtype: raw
  default: None
  hide: ${ 'part' if coupling_db is None else 'none' }
- id: continuous
  label: Move within a Frame
  category: Motion
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if continuous else 'part' }
- id: tx_delays
  label: Tx Delays (samples)
  category: Transmitter
  dtype: raw
  default: ()
  hide: ${ 'none' if len(tx_delays) else 'part' }
- id: tx_slips
  label: Tx Slips (sample, channel, lag)
  category: Transmitter
  dtype: raw
  default: ()
  hide: ${ 'none' if len(tx_slips) else 'part' }
- id: rx_slips
  label: Rx Slips (sample, channel, lag)
  category: Impairments
  dtype: raw
  default: ()
  hide: ${ 'none' if len(rx_slips) else 'part' }
- id: tx_image_db
  label: Tx I/Q Image (dB)
  category: Transmitter
  dtype: raw
  default: None
  hide: ${ 'part' if tx_image_db is None else 'none' }
- id: rx_image_db
  label: Rx I/Q Image (dB)
  category: Impairments
  dtype: raw
  default: None
  hide: ${ 'part' if rx_image_db is None else 'none' }
- id: tx_leak_db
  label: Carrier Leak (dB)
  category: Transmitter
  dtype: raw
  default: None
  hide: ${ 'part' if tx_leak_db is None else 'none' }
- id: tx_backoff_db
  label: Tx Back-off (dB)
  category: Transmitter
  dtype: raw
  default: None
  hide: ${ 'part' if tx_backoff_db is None else 'none' }
- id: rx_backoff_db
  label: Rx Back-off (dB)
  category: Impairments
  dtype: raw
  default: None
  hide: ${ 'part' if rx_backoff_db is None else 'none' }
- id: phase_noise_deg
  label: Phase Noise (degrees/sample)
  category: Impairments
  dtype: real
  default: '0'
  hide: ${ 'none' if phase_noise_deg else 'part' }
- id: rx_noise_db
  label: Extra Noise per Channel (dB)
  category: Impairments
  dtype: raw
  default: ()
  hide: ${ 'none' if len(rx_noise_db) else 'part' }
- id: echoes
  label: Echoes (samples, dB)
  category: Band
  dtype: raw
  default: ()
  hide: ${ 'none' if len(echoes) else 'part' }
- id: tones
  label: Tones (cycles/sample, dB)
  category: Band
  dtype: raw
  default: ()
  hide: ${ 'none' if len(tones) else 'part' }
- id: jammers
  label: Jammers (azimuth, dB)
  category: Band
  dtype: raw
  default: ()
  hide: ${ 'none' if len(jammers) else 'part' }
- id: bursts
  label: Bursts (length, period, dB)
  category: Band
  dtype: raw
  default: ()
  hide: ${ 'none' if len(bursts) else 'part' }

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ link.tx }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ 1 if output == 'radio' else (link.rx_channels or 1) }
  multiplicity: ${ (link.rx_channels or 1) if output == 'radio' else 1 }

asserts:
- ${ isinstance(link, mmgamp.Link) }
- ${ link.rx is not None }
- ${ snr_db >= -200 }
- ${ seed >= 0 }
- ${ clusters >= 1 and subpaths >= 1 }
- ${ 0 <= blockage <= 1 }
- ${ output != 'symbols' or not (delay or cfo or clock_ppm or dc or len(channel_delays) or len(channel_gains) or swap_iq or clip or len(overflows)) }
- ${ output != 'symbols' or not (phase_noise_deg or any(map(len, (tx_delays, tx_slips, rx_slips, rx_noise_db, echoes, tones, jammers, bursts)))) }
- ${ output != 'symbols' or {tx_image_db, rx_image_db, tx_leak_db, tx_backoff_db, rx_backoff_db} == {None} }

templates:
  imports: from gnuradio import mmgamp
  make: |-
    mmgamp.channel_emulator(
        ${link},
        snr_db=${snr_db},
        seed=${seed},
        path=${path},
        output='${output}',
        clusters=${clusters},
        subpaths=${subpaths},
        spread_deg=${spread_deg},
        hold=${hold},
        max_delay=${max_delay},
        normalise=${normalise},
        doppler=${doppler},
        drift=${drift},
        lifetime=${lifetime},
        blockage=${blockage},
        delay=${delay},
        cfo=${cfo},
        clock_ppm=${clock_ppm},
        dc=${dc},
        channel_delays=${channel_delays},
        channel_gains=${channel_gains},
        swap_iq=${swap_iq},
        clip=${clip},
        overflows=${overflows},
        distance=${distance},
        coupling_db=${coupling_db},
        continuous=${continuous},
        tx_delays=${tx_delays},
        tx_slips=${tx_slips},
        rx_slips=${rx_slips},
        tx_image_db=${tx_image_db},
        rx_image_db=${rx_image_db},
        tx_leak_db=${tx_leak_db},
        tx_backoff_db=${tx_backoff_db},
        rx_backoff_db=${rx_backoff_db},
        phase_noise_deg=${phase_noise_deg},
        rx_noise_db=${rx_noise_db},
        echoes=${echoes},
        tones=${tones},
        jammers=${jammers},
        bursts=${bursts},
        model='${model}',
        delay_spread=${delay_spread},
        k_factor_db=${k_factor_db},
        speed=${speed},
        squint=${squint},
    )
  callbacks:
  - set_snr_db(${snr_db})
  - set_doppler(${doppler})

documentation: |
  Sends frames of symbols through a seeded channel and adds noise. The link decides the arrays,
  the bandwidth, phased-array combining and few-bit converters. The true channel rides along as
  a tag, and so reaches the csi PDU; the estimator never reads it.

  SNR: per receive antenna, for unit transmit power. It can change while running.

  Channel File: matrices, rays or measured results; empty for the Model.

  Model: Clusters, Paths, Spread and Delay Span shape the paper's. RMS Delay Spread (100e-9 if None)
  and Rician K shape the others. A delay spread needs a link with taps or subcarriers and a sample
  rate. Speed and Beam Squint need the link's carrier frequency too.

  Doppler can change while running; set Frames per Channel to 0 if it starts at 0.

  Output: Symbols are perfectly aligned. Samples are pulse-shaped, can have Impairments, and go
  to a Frame Sync, or a receiver with the same Input.

  Frames per Channel: 0 keeps one channel for ever. None draws one for each frame, or keeps one
  where it moves.

  Channel Delays and Channel Gains: one value for each receive channel.

  Levels in dB are against the wanted signal, and None is off. Slips, Echoes, Tones, Jammers and
  Bursts are lists, such as [(3, -6)] for one echo. Back-off is soft compression: the amplifier
  saturates so far above the signal.

file_format: 1
